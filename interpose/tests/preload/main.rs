//! Tests of the release build of libvsync.so, from outside.
//!
//! | Variable | Effect |
//! | --- | --- |
//! | `CC`, `CXX` | the compilers of the test programs |
//! | `VSYNC_LIBRARY` | a library to test instead of building one |
//! | `VSYNC_TEST_RUNNER` | a qemu-user command to run them with; skips this machine's programs |

mod api;
mod applications;
mod behaviour;
mod bypass;
mod harness;
mod polling;
mod restrictions;
mod selection;
mod settings;
mod symbols;
