export { addressGroup, hostInUrl, isLoopback } from './address.js';
export { Drain, drainDelayOf, stopLimitOf } from './drain.js';
export { Edge } from './edge.js';
export { HttpListener } from './listeners/http-listener.js';
export { listenOnEach } from './listeners/listen-on-each.js';
export { TcpListener, type TcpService } from './listeners/tcp-listener.js';
export { type Origin, TrustedProxies } from './proxies/trusted-proxies.js';
export { type Rate, RateLimiter } from './rate-limiter.js';
export { ListenerDirectory } from './well-known/listener-directory.js';
