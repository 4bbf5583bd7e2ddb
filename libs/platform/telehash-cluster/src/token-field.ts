import { type Field, fixedText } from '@waystation/engine/codec';
import { TOKEN_BYTES, type Token } from '@waystation/telehash';

export const token = fixedText(TOKEN_BYTES, 'latin1') as Field<Token>;
