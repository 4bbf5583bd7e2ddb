interface Allowances {
  /** The page shows images from its own origin. */
  readonly images?: boolean;
  /** The page submits forms to its own origin. */
  readonly forms?: boolean;
}

/** The value of the header that keeps a served page to its own origin. */
export function contentSecurityPolicy({ images, forms }: Allowances): string {
  return [
    "default-src 'none'",
    "script-src 'self'",
    "style-src 'self'",
    ...(images ? ["img-src 'self'"] : []),
    "connect-src 'self'",
    "base-uri 'none'",
    `form-action ${forms ? "'self'" : "'none'"}`,
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",
  ].join('; ');
}
