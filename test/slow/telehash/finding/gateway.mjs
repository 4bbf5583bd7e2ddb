// A home gateway that speaks NAT-PMP or UPnP, and reports what it is asked.
import { options, report } from './isolated.mjs';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';

const { address, outside } = options;
const DEVICE = 'urn:schemas-upnp-org:device:InternetGatewayDevice:2';
const SERVICE = 'urn:schemas-upnp-org:service:WANIPConnection:2';

const pmp = createSocket('udp4', (request, from) => {
  const operation = request[1];
  const reply = Buffer.alloc(operation === 0 ? 12 : 16);
  reply.set([0, 128 + operation, 0, options.pmp ? 0 : 2]);
  if (operation === 0) reply.set(outside.ip.split('.').map(Number), 8);
  else {
    report('pmp', { operation, port: request.readUInt16BE(4), seconds: request.readUInt32BE(8) });
    request.copy(reply, 8, 4);
    reply.writeUInt16BE(outside.port, 10);
  }
  // Each reply follows a copy that is cut short.
  for (const bytes of [reply.subarray(0, 2), reply]) pmp.send(bytes, from.port, from.address);
});

const web = createServer(async (request, response) => {
  response.setHeader('content-type', 'text/xml');
  if (request.method === 'GET') {
    const service = `<serviceType>${SERVICE}</serviceType><SCPDURL>/s</SCPDURL><controlURL>/c</controlURL>`;
    return response.end(
      `<root><device><deviceType>${DEVICE}</deviceType><serviceList><service>${service}</service></serviceList></device></root>`,
    );
  }
  const action = /#(\w+)/.exec(request.headers.soapaction)[1];
  const fields = [...(await text(request)).matchAll(/<New(\w+)>([^<]*)/g)].map((match) => match.slice(1));
  report(action, Object.fromEntries(fields));
  const answer = `<NewReservedPort>${outside.port}</NewReservedPort><NewExternalIPAddress>${outside.ip}</NewExternalIPAddress>`;
  response.end(
    `<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/"><s:Body><u:${action}Response xmlns:u="${SERVICE}">${answer}</u:${action}Response></s:Body></s:Envelope>`,
  );
});

const ssdp = createSocket('udp4', (search, from) => {
  report('search', from.address);
  if (!options.upnp || !search.includes('M-SEARCH')) return;
  const lines = [
    'HTTP/1.1 200 OK',
    'CACHE-CONTROL: max-age=1800',
    `ST: ${DEVICE}`,
    `USN: uuid:1::${DEVICE}`,
    `LOCATION: http://${address}:5000/`,
  ];
  ssdp.send(`${lines.join('\r\n')}\r\n\r\n`, from.port, from.address);
});

await Promise.all(
  [pmp.bind(5351, address), web.listen(5000, address), ssdp.bind(1900)].map((each) =>
    once(each, 'listening'),
  ),
);
ssdp.addMembership('239.255.255.250', address);
report('ready', true);
