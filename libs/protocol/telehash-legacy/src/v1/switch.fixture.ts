import { type DhtAddress, formatAddress } from '../dht/address.js';
import { SimulatedNetwork } from '../dht/network.fixture.js';
import { type V1Options, V1Switch } from './switch.js';

/** A simulated network with one seed. */
export function v1Network(seedOptions: V1Options = {}) {
  const network = new SimulatedNetwork();
  const seed = network.add((io, address) => new V1Switch(io, { address, ...seedOptions }));

  function join(options: V1Options = {}, address?: DhtAddress) {
    const member = network.add((io) => new V1Switch(io, { seeds: [seed.address], ...options }), address);
    network.flush();
    return member;
  }

  /** An address that says to the seed exactly what the test tells it to. */
  function caller(address?: DhtAddress) {
    const listener = network.listen(address);
    const telexes = () => listener.received.map(({ bytes }) => JSON.parse(Buffer.from(bytes).toString()));
    let headers = {};
    function say(fields: object) {
      const bytes = Buffer.from(JSON.stringify({ ...headers, ...fields }));
      network.send(bytes, listener.address, seed.address);
      network.flush();
      return bytes.length;
    }
    /** Opens a line, and returns the bytes that it took. */
    function prove() {
      const bytes = say({ _ring: 7, '+end': '0'.repeat(40) });
      headers = { _line: telexes()[0]._line };
      return bytes + say({});
    }
    const heard = (key: string) => telexes().filter((telex) => key in telex);
    return { ...listener, name: formatAddress(listener.address), telexes, heard, say, prove };
  }

  return { network, seed, join, caller };
}
