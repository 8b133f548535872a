//! Settings and results cross as JSON, in which whole numbers stay whole. `espalier-borders` declares their types.

use napi::bindgen_prelude::{Env, FromNapiValue, Function, JsObjectValue, JsValue, Object, ToNapiValue, Unknown};
use napi::{Error, Result, Status, sys};
use serde::Serialize;
use serde::de::DeserializeOwned;

/// JavaScript sees a plain `T`.
pub struct Json<T>(pub T);

/// For the declarations: each field has a default, and may be left out.
pub type Partial<T> = T;

fn json_function<A: ToNapiValue, R: FromNapiValue>(env: &Env, name: &str, argument: A) -> Result<R> {
    let json: Object = env.get_global()?.get_named_property_unchecked("JSON")?;
    json.get_named_property_unchecked::<Function<A, R>>(name)?.call(argument)
}

impl<T: Serialize> ToNapiValue for Json<T> {
    unsafe fn to_napi_value(env: sys::napi_env, Json(value): Self) -> Result<sys::napi_value> {
        let text = serde_json::to_string(&value)?;
        json_function::<_, Unknown>(&Env::from_raw(env), "parse", text).map(|parsed| parsed.raw())
    }
}

impl<T: DeserializeOwned> FromNapiValue for Json<T> {
    unsafe fn from_napi_value(env: sys::napi_env, value: sys::napi_value) -> Result<Self> {
        // SAFETY: the caller passes a live value of this environment.
        let value = unsafe { Unknown::from_napi_value(env, value) }?;
        let text: String = json_function(&Env::from_raw(env), "stringify", value)?;
        serde_json::from_str(&text).map(Json).map_err(|error| Error::new(Status::InvalidArg, error.to_string()))
    }
}
