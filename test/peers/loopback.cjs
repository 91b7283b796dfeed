// pomelo and pinus name no host for their own listeners, which would open them on every interface.
const net = require('node:net');

const { listen } = net.Server.prototype;
net.Server.prototype.listen = function (first, ...rest) {
  this.once('listening', () => process.stdout.write(`LISTENING ${this.address().port}\n`));
  if (typeof first === 'object') return listen.call(this, { ...first, host: '127.0.0.1' }, ...rest);
  return listen.call(this, first, '127.0.0.1', ...rest.filter((each) => typeof each === 'function'));
};
