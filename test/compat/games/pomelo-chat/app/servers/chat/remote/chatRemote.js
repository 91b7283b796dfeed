module.exports = function (app) {
  function channels() {
    return app.get('channelService');
  }
  return {
    // Its callback has no error in front.
    join: function (uid, sid, room, cb) {
      var channel = channels().getChannel(room, true);
      channel.pushMessage({ route: 'onJoin', name: uid });
      channel.add(uid, sid);
      cb(channel.getMembers(), app.getServerId());
    },
    leave: function (uid, sid, room, why, cb) {
      var channel = channels().getChannel(room);
      channel.leave(uid, sid);
      channel.pushMessage('onLeave', { name: uid + ': ' + why });
      cb();
    },
    open: function (room, cb) {
      channels().createChannel(room);
      cb();
    },
    rooms: function (cb) {
      cb(null, Object.keys(channels().channels));
    },
  };
};
