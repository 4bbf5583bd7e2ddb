import {
  type ProcessSettings,
  UsageError,
  type ValuesOf,
  count,
  duration,
  integer,
  kind,
  listOf,
  optional,
  setting,
  settingGroup,
} from '@waystation/settings';

const MIN_SECRET_LENGTH = 32;

function httpUrl(text: string): URL | undefined {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  return url && /^https?:$/.test(url.protocol) && !url.username && !url.password ? url : undefined;
}

/** As an origin, whose host may begin with `*.`. */
const pushHost = kind(
  'HOST',
  'hosts, such as push.example.org, *.example.org or http://ntfy:8080',
  (text) => {
    const url = httpUrl(text.includes('://') ? text : `https://${text}`);
    return url?.pathname === '/' && /^(\*\.)?[^*.][^*]*$/.test(url.hostname) ? url.origin : undefined;
  },
);
const contact = kind('URL', 'a mailto: or https: URL', (text) =>
  /^(mailto:|https:\/\/)\S+$/.test(text) ? text : undefined,
);
const webhookUrl = kind(
  'URL',
  'an http or https URL without a user or password',
  (text) => httpUrl(text)?.href,
);
const secret = kind('TEXT', `at least ${MIN_SECRET_LENGTH} characters`, (text) =>
  text.length >= MIN_SECRET_LENGTH ? text : undefined,
);

export const wakeSettings = settingGroup(
  'Wake-ups',
  {
    wakePushHosts: optional(listOf(pushHost), 'Turns on Web Push and UnifiedPush, to these hosts only.'),
    wakeContact: optional(contact, 'Where push services can reach you. Web Push needs it.'),
    wakeWebhookUrl: {
      ...optional(webhookUrl, 'Turns on wake-ups through your own APNs or FCM gateway.'),
      secret: true,
    },
    wakeWebhookSecret: { ...optional(secret, 'Signs each request to the webhook.'), secret: true },
    wakeTtl: setting(duration, '30d', 'Life of a registration, from the last login or link.'),
    wakeDelay: setting(duration, '1s', 'How long mail gathers before a wake-up.'),
    wakeInterval: setting(duration, '30s', 'After a wake-up, new mail waits this long for the next.'),
    wakeAttempts: setting(integer(1, 12), '8', 'Tries for one wake-up.'),
    wakeBackoff: setting(duration, '5s', 'The pause after the first try. It doubles each time.'),
    wakeQueueJobs: setting(count, '50000', 'The most wake-ups that wait, in the whole cluster.'),
  },
  (given) => {
    if (given.wakePushHosts && !given.wakeContact) {
      throw new UsageError('--wake-push-hosts needs --wake-contact.');
    }
    if (!given.wakeWebhookUrl !== !given.wakeWebhookSecret) {
      throw new UsageError('--wake-webhook-url and --wake-webhook-secret go together.');
    }
    for (const key of ['wakeDelay', 'wakeInterval', 'wakeBackoff'] as const) {
      if (given[key] > duration.parse('10m')) {
        throw new UsageError(`--wake-${key.slice('wake'.length).toLowerCase()} must be at most 10m.`);
      }
    }
  },
);

export type WakeSettings = ProcessSettings & ValuesOf<typeof wakeSettings>;
