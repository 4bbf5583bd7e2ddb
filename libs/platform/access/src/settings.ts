import {
  type ProcessSettings,
  UsageError,
  type ValuesOf,
  kind,
  optional,
  path,
  setting,
  settingGroup,
  toggle,
} from '@waystation/settings';

const token = kind('TOKEN', 'at least 16 letters, digits or ASCII signs, with no spaces', (text) =>
  /^[!-~]{16,}$/.test(text) ? text : undefined,
);
const issuer = kind('TEXT', 'the name of an issuer', (text) => text || undefined);

export const accessSettings = settingGroup(
  'Access',
  {
    private: {
      ...setting(
        toggle,
        'off',
        'Serve only the hpks and hashnames that are allowed. --allow-list and --telehash-jwt-keys imply it.',
      ),
      refusesEmpty: true,
    },
    allowList: {
      ...optional(path, 'A file of the hpks and hashnames to serve. Read again when it changes.'),
      refusesEmpty: true,
    },
    denyList: optional(path, 'A file of the hpks and hashnames never to serve. Read again when it changes.'),
    telehashJwtKeys: {
      ...optional(
        path,
        'A JSON Web Key Set. An endpoint with a JWT signed by one of its keys may link. Read again when it changes.',
      ),
      refusesEmpty: true,
    },
    telehashJwtIssuer: optional(issuer, 'The "iss" that such a JWT must have. Default: any.'),
    adminToken: {
      ...optional(
        token,
        "What admin actions must present. Default: derived from the identity's private keys.",
      ),
      secret: true,
    },
  },
  ({ telehashJwtIssuer, telehashJwtKeys }) => {
    if (telehashJwtIssuer && !telehashJwtKeys) {
      throw new UsageError('--telehash-jwt-issuer needs --telehash-jwt-keys.');
    }
  },
);

export type AccessSettings = ProcessSettings & ValuesOf<typeof accessSettings>;
