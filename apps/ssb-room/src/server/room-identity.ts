import { Injectable } from '@nestjs/common';
import { sha256 } from '@waystation/crypto';
import { RelayIdentity } from '@waystation/identity';
import { type SsbIdentity, createIdentity } from '@waystation/scuttlebutt';
import { OperatorError } from '@waystation/settings';

/** The room's keys. They come from a private key, so that a keyless copy of the identity cannot pose as the room. */
@Injectable()
export class RoomIdentity {
  readonly keys: SsbIdentity;
  readonly id: string;

  constructor({ secrets }: RelayIdentity) {
    const secret = secrets?.['3a'];
    if (!secret) {
      throw new OperatorError(
        'The ssb-room role needs the private keys, and identity.json is a keyless copy. Check --data-dir.',
      );
    }
    this.keys = createIdentity(sha256(Buffer.from('waystation ssb-room key 1'), secret));
    this.id = this.keys.id;
  }
}
