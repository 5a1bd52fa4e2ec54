package dev.larder.proxy.metadata;

import dev.larder.protocol.Name;

/**
 * One name of a listing.
 *
 * @param type the type bits of the mode, or 0 if they are unknown
 */
public record Listed(Name name, long id, int type) {}
