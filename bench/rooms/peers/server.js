// The arena of ../app.ts on Colyseus. Node strips the types of the files that both share.
import { createServer } from 'node:http';
import { Room, Server } from '@colyseus/core';
import { schema, t } from '@colyseus/schema';
import { WebSocketTransport } from '@colyseus/ws-transport';
import { answer } from '../asking.ts';
import { SCENE_RANGE, SEATS, Scene, TICK_RATE } from '../game.ts';
import { Referee } from '../referee.ts';

const referee = new Referee();
answer(referee.orders);

const axis = () => t.quantized({ min: 0, max: SCENE_RANGE });
const Place = schema({ x: axis(), y: axis() }, 'Place');
const State = schema({ pickups: t.map(Place), players: t.map(Place) }, 'State');

class Arena extends Room {
  maxClients = SEATS;
  state = new State();
  #latestInputs = new Map();
  #scene;

  onCreate() {
    referee.rooms.set(this.roomId, () => this.state.toJSON());
    this.#scene = new Scene((key, spot) => this.state.pickups.set(key, new Place(spot)).get(key));
    this.onMessage('input', (client, input) => this.#latestInputs.set(client.sessionId, input));
    this.setTimestep(() => this.#tick(), 1000 / TICK_RATE);
    // A patch at the end of each tick saves the room its second timer.
    this.patchRate = null;
  }

  onJoin({ sessionId }) {
    this.state.players.set(sessionId, new Place(this.#scene.newSpot()));
  }

  #tick() {
    if (referee.isPlaying) {
      this.#scene.movePickups();
      this.state.players.forEach((player, id) => this.#scene.walk(player, this.#latestInputs.get(id)));
    }
    this.broadcastPatch();
  }
}

const web = createServer();
const server = new Server({ transport: new WebSocketTransport({ server: web }), greet: false });
server.define('arena', Arena);
await server.listen(0, '127.0.0.1');
console.log(`Listening on ${web.address().port}`);
