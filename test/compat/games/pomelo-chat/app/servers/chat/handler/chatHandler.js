var logger = require('pomelo-logger').getLogger('chat', __filename);

module.exports = function (app) {
  var channels = app.get('channelService');
  function roomOf(session) {
    return channels.getChannel(session.get('room'));
  }
  return {
    echo: function (msg, session, next) {
      next(null, msg);
    },
    say: function (msg, session, next) {
      var line = { from: session.uid, text: msg.text, number: app.components.tally.next() };
      function done(err, missing) {
        next(err, { number: line.number, missing: missing });
      }
      if (!msg.to) return roomOf(session).pushMessage('onChat', line, done);
      var member = roomOf(session).getMember(msg.to) || { uid: msg.to, sid: session.frontendId };
      channels.pushMessageByUids('onChat', line, [member], done);
    },
    roster: function (msg, session, next) {
      var room = roomOf(session);
      var members = room.getMembers().map(function (uid) {
        return { uid: uid, sid: room.getMember(uid).sid };
      });
      next(null, { count: room.getUserAmount(), members: members });
    },
    announce: function (msg, session, next) {
      channels.broadcast(
        'connector',
        'onNews',
        { text: msg.text },
        { binded: true, filterParam: session.uid },
        next,
      );
    },
    setMood: function (msg, session, next) {
      session.set('mood', msg.mood);
      session.pushAll(next);
    },
    whoAmI: function (msg, session, next) {
      app.backendSessionService.getByUid(session.frontendId, session.uid, function (err, sessions) {
        var steps = app.components.tally.steps;
        next(err, { uid: session.uid, on: session.frontendId, settings: sessions[0].settings, steps: steps });
      });
    },
    ban: function (msg, session, next) {
      logger.warn('%s bans %s', session.uid, msg.name);
      app.backendSessionService.kickByUid(roomOf(session).getMember(msg.name).sid, msg.name, 'Banned', next);
    },
    fail: function (msg, session, next) {
      next(new Error('On request'), msg.body);
    },
  };
};
