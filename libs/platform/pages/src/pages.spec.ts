import { contentSecurityPolicy } from './content-security-policy.js';
import { escapeHtml } from './html.js';

test('escaped text can end neither a tag nor an attribute', () => {
  expect(escapeHtml(`<a b="c" d='e'>&amp;`)).toBe('&#60;a b=&#34;c&#34; d=&#39;e&#39;&#62;&#38;amp;');
});

test('a page gets images and forms only if it asks for them', () => {
  expect(contentSecurityPolicy({})).toContain("form-action 'none'");
  expect(contentSecurityPolicy({})).not.toContain('img-src');
  expect(contentSecurityPolicy({ images: true, forms: true })).toMatch(/img-src 'self'.*form-action 'self'/);
});
