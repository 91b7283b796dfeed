exports.pick = function (key, servers) {
  var sorted = servers.slice().sort(function (a, b) {
    return a.id < b.id ? -1 : 1;
  });
  return sorted[key.length % sorted.length];
};

// A room lives on one chat server.
exports.chat = function (session, msg, app, cb) {
  cb(null, exports.pick(session.get('room') || '', app.getServersByType('chat')).id);
};
