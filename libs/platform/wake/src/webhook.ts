import { createHmac } from 'node:crypto';
import type { Post } from './post.js';

/** The signature covers the time, so that the gateway can refuse an old request. */
export function webhookPost(url: string, secret: string, token: string): Post {
  const body = Buffer.from(JSON.stringify({ token }));
  const timestamp = String(Math.floor(Date.now() / 1000));
  const signature = createHmac('sha256', secret).update(`${timestamp}.`).update(body).digest('hex');
  const headers = {
    'content-type': 'application/json',
    'waystation-timestamp': timestamp,
    'waystation-signature': `v1=${signature}`,
  };
  // A 404 is more likely a wrong URL, which must not cost everyone their registration.
  return { url, headers, body, goneStatuses: [410] };
}
