// The Functions Framework has no flag for the address that it listens on.
const { prototype } = process.getBuiltinModule('node:net').Server;
const { listen } = prototype;
prototype.listen = function (port, ...rest) {
  return listen.call(this, port, '127.0.0.1', ...rest);
};
