module.exports = function (app) {
  return new Handler(app);
};

function Handler(app) {
  this.app = app;
}

Handler.prototype.echo = function (msg, session, next) {
  next(null, msg);
};

Handler.prototype.enter = function (msg, session, next) {
  var app = this.app;
  session.bind(msg.name, function (err) {
    if (err) return next(null, { code: 409 });
    session.set('room', msg.room);
    session.set('draft', 'never pushed');
    session.push('room');
    session.on('closed', function (closed, reason) {
      var why = typeof reason === 'string' ? reason : 'left';
      app.rpc.chat.chatRemote.leave(closed, closed.uid, app.getServerId(), closed.get('room'), why, null);
    });
    app.rpc.chat.chatRemote.join(session, msg.name, app.getServerId(), msg.room, function (names, server) {
      next(null, { names: names, server: server });
    });
  });
};

Handler.prototype.census = function (msg, session, next) {
  var app = this.app;
  var remote = app.rpc.chat.chatRemote;
  remote.open.toServer('*', 'lobby', function (err) {
    remote.rooms.toServer('chat-1', function (err1, first) {
      var call = { namespace: 'user', service: 'chatRemote', method: 'rooms', args: [] };
      app.rpcInvoke('chat-2', call, function (err2, second) {
        var here = app.get('sessionService').getSessionsCount();
        next(err || err1 || err2, { first: first, second: second, here: here });
      });
    });
  });
};

Handler.prototype.quit = function (msg, session, next) {
  next(null, { bye: true });
  this.app.get('sessionService').kickBySessionId(session.id, 'You asked for it');
};
