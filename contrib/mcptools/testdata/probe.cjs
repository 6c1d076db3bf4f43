// Loaded into a real server by the tests. It keeps the server on loopback, and
// notes its port, and its process id at each long call, in $PROBE_LOG.
const fs = require("node:fs");
const net = require("node:net");

const note = (line) => fs.appendFileSync(process.env.PROBE_LOG, line + "\n");

const listen = net.Server.prototype.listen;
net.Server.prototype.listen = function (port, done) {
  this.once("listening", () => note(`port ${this.address().port}`));
  return listen.call(this, Number(port), "127.0.0.1", done);
};

const parse = JSON.parse;
JSON.parse = (...args) => {
  const value = parse(...args);
  if (value?.params?.name === "trigger-long-running-operation") {
    setTimeout(() => note(`busy ${process.pid}`), 100);
  }
  return value;
};
