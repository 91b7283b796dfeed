// A component that numbers the lines of one chat server.
var last = 0;

module.exports = function (app, options) {
  return {
    name: 'tally',
    steps: [],
    start: function (cb) {
      this.steps.push('start');
      last = options.first + app.getCurServer().shard * 100;
      setImmediate(cb);
    },
    afterStart: function (cb) {
      this.steps.push('afterStart');
      cb();
    },
    stop: function (force, cb) {
      console.log('STOPPED ' + app.getServerId() + ' at ' + last);
      cb();
    },
    next: function () {
      return ++last;
    },
  };
};
