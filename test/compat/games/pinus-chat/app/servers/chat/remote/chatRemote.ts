import { Application } from 'pinus';

export default (app: Application) => new ChatRemote(app);

export class ChatRemote {
  constructor(private app: Application) {}

  async join(uid: string, sid: string, room: string) {
    const channel = this.app.channelService.getChannel(room, true);
    await channel.apushMessage('onJoin', { name: uid });
    channel.add(uid, sid);
    return { names: channel.getMembers(), server: this.app.serverId };
  }

  async leave(uid: string, sid: string, room: string, why: string) {
    const channel = this.app.channelService.getChannel(room);
    channel.leave(uid, sid);
    channel.pushMessage('onLeave', { name: `${uid}: ${why}` });
  }

  async open(room: string) {
    return `${this.app.channelService.createChannel(room).name} on ${this.app.serverId}`;
  }

  rooms() {
    return Object.keys(this.app.channelService.channels);
  }
}
