/** Settling conflicts, and the page on getting work back. */
package dev.larder.it.resolve;
