// Each case stores something through `writer`, and gives a function that opens it through `reader`.
import { someone } from '../../../access/support';
import { RawClient } from '../../../zax/raw-client';
import { loginAt } from '../zax';

export const ACCESS_RECORDS = {
  async 'clients that were denied, allowed or forgotten stay so'(writer) {
    const [denied, forgotten] = [new RawClient([]), new RawClient([])];
    const [deniedEndpoint, allowedEndpoint] = [someone(), someone()];
    await writer.admin('/access/deny', { entries: [denied.hpk, forgotten.hpk, deniedEndpoint.hashname] });
    await writer.admin('/access/allow', { entries: [allowedEndpoint.hashname] });
    await writer.admin('/access/forget', { entries: [forgotten.hpk] });
    return async (reader) => {
      const { allow, deny } = await reader.admin('/access');
      expect(allow).toContain(allowedEndpoint.hashname);
      expect(deny).toEqual(expect.arrayContaining([denied.hpk, deniedEndpoint.hashname]));
      expect([...allow, ...deny]).not.toContain(forgotten.hpk);
      await expect(loginAt(reader, { identity: denied.identity })).rejects.toThrow('403');
      await loginAt(reader, { identity: forgotten.identity });
    };
  },
};
