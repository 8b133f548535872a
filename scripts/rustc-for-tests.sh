#!/bin/sh
# Tests link the libraries of the release build. Their own code runs for a moment, so it is optimised less, which
# halves their compile time. Cargo's profiles cannot tell a crate's tests from the crate.
case " $* " in
  *" --test "*) exec "$@" -C opt-level=1 ;;
  *) exec "$@" ;;
esac
