package dev.larder.proxy.metadata;

import dev.larder.protocol.Attr;

/**
 * Attributes and their date.
 *
 * @param validMillis for how long the kernel may go on using them
 */
public record Known(Attr attr, long date, long validMillis) {}
