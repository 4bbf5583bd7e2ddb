// A fact is one line that is true of a build, such as "GET /info: .limits.chunkBytes is a number".
// Today's build keeps a release's promise if it has all of that release's facts.

/** Fields whose value a program branches on. Their values are facts, and tell the items of a list apart. */
const TAG_FIELDS = ['check', 'engine', 'kind', 'level', 'mode', 'status', 'type'];

export function missingFacts(released: string[], current: string[]) {
  const kept = new Set(current);
  return [...new Set(released)].filter((fact) => !kept.has(fact));
}

/** Fails with each fact that is lost, or if the release has none, which would prove nothing. */
export function expectFactsKept(released: string[], current: string[]) {
  if (released.length === 0) throw new Error('Nothing was found in the release, so nothing was compared.');
  const missing = missingFacts(released, current);
  if (missing.length > 0) throw new Error(`True of the release, but not today:\n  ${missing.join('\n  ')}`);
}

/** The fields of a JSON value with their types. A null says only that its field exists. */
export function jsonFacts(subject: string, value: unknown, path = ''): string[] {
  const name = `${subject}: ${path || 'the value'}`;
  const exists = `${name} exists`;
  if (value === null) return [exists];
  if (Array.isArray(value)) {
    const items = value.flatMap((item) =>
      selectorsOf(item).flatMap((selector) => jsonFacts(subject, item, `${path}[${selector}]`)),
    );
    return [exists, `${name} is an array`, ...items];
  }
  if (typeof value !== 'object') return [exists, `${name} is a ${typeof value}`];
  const fields = Object.entries(value).flatMap(([key, field]) => jsonFacts(subject, field, `${path}.${key}`));
  const tags = tagsOf(value).map(([key, tag]) => `${subject}: ${path}.${key} is "${tag}"`);
  return [exists, `${name} is an object`, ...fields, ...tags];
}

export function parseJsonLines(text: string) {
  const lines = text.split('\n').filter((line) => line !== '');
  return lines.map((line) => JSON.parse(line));
}

function tagsOf(value) {
  return Object.entries(value ?? {}).filter(
    ([key, tag]) => TAG_FIELDS.includes(key) && typeof tag === 'string',
  );
}

/** An item is described once as any item, and once under each tag, so that adding a tag loses no fact. */
function selectorsOf(item) {
  return ['', ...tagsOf(item).map(([key, tag]) => `${key}=${tag}`)];
}

/** Each metric's type, and each series with its labels, which include drop reasons and histogram buckets. */
export function metricFacts(exposition: string) {
  return exposition.split('\n').flatMap((line) => {
    const type = /^# TYPE (\S+) (\w+)$/.exec(line);
    if (type) return [`${type[1]} is a ${type[2]}`];
    const series = /^(\w+)(?:\{(.*)\})? \S+$/.exec(line);
    if (!series) return [];
    const labels = series[2]?.match(/\w+="(?:[^"\\]|\\.)*"/g) ?? [];
    return [`${series[1]}{${labels.sort().join(',')}} is exported`];
  });
}

/** The status, the media type, the headers that a client acts on, and the fields of a JSON body. */
export async function responseFacts(subject: string, response: Response) {
  const text = await response.text();
  const [mediaType] = response.headers.get('content-type')?.split(';') ?? [];
  const facts = [`${subject}: status is ${response.status}`];
  if (mediaType) facts.push(`${subject}: content-type is ${mediaType}`);
  for (const [name, value] of response.headers) {
    if (/^(x-relay-reason|access-control-allow-origin|www-authenticate)$/.test(name)) {
      facts.push(`${subject}: ${name} is ${value}`);
    } else if (/^(x-error-details|retry-after|allow|location|access-control-.*)$/.test(name)) {
      facts.push(`${subject}: ${name} is sent`);
    }
  }
  if (mediaType?.endsWith('json') && text !== '') facts.push(...jsonFacts(subject, JSON.parse(text)));
  return facts;
}
