// The `signal` of a `webrtc` channel. The protocol leaves its shape open; ours is that of a browser's objects.
import { isJson } from '@waystation/telehash';

export type WebRtcSignal =
  | { readonly type: 'offer' | 'answer'; readonly sdp: string }
  | { readonly candidate: { readonly candidate: string; readonly sdpMid: string } };

export function readSignal(value: unknown): WebRtcSignal | undefined {
  if (!isJson(value)) return undefined;
  const { type, sdp } = value;
  if ((type === 'offer' || type === 'answer') && typeof sdp === 'string') return { type, sdp };
  if (!isJson(value.candidate)) return undefined;
  const { candidate, sdpMid } = value.candidate;
  return typeof candidate === 'string' && typeof sdpMid === 'string'
    ? { candidate: { candidate, sdpMid } }
    : undefined;
}
