//! The symbols of what the compiler has made.

use espalier_symbols::{LibrarySymbols, Symbols};
use napi::bindgen_prelude::{Env, PromiseRaw};
use napi_derive::napi;

use crate::json::Json;
use crate::task::spawn;

#[napi]
pub fn object_symbols(env: &Env, path: String) -> napi::Result<PromiseRaw<'_, Json<Symbols>>> {
    spawn(env, move || espalier_symbols::of_object(path.as_ref()).map(Json))
}

#[napi]
pub fn library_symbols(env: &Env, path: String) -> napi::Result<PromiseRaw<'_, Json<LibrarySymbols>>> {
    spawn(env, move || espalier_symbols::of_library(path.as_ref()).map(Json))
}
