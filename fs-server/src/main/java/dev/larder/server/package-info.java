/**
 * The server's public classes, and the wiring that builds a server from the packages below. Their
 * imports point one way: {@code net}, {@code batch}, {@code ops}, {@code archive}, {@code lease},
 * {@code store}, {@code stage}, {@code session}, {@code export}, {@code failover}, {@code support}.
 */
@NullMarked
package dev.larder.server;

import org.jspecify.annotations.NullMarked;
