var pomelo = require('pomelo');
var routing = require('../../../routing');

module.exports = {
  find: function (msg, session, next) {
    var connector = routing.pick(msg.name, pomelo.app.getServersByType('connector'));
    next(null, { id: connector.id, port: connector.clientPort, frontend: connector.frontend });
  },
};
