/**
 * Pins: which files they cover, which of those fit, and keeping them cached. It builds on {@code
 * open}, {@code ahead}, {@code metadata}, {@code cache} and {@code remote}. Internal.
 */
@NullMarked
package dev.larder.proxy.files.pin;

import org.jspecify.annotations.NullMarked;
