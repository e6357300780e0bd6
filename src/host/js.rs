//! Calls to the browser by name, for what `web-sys` offers only as unstable.

use js_sys::{Array, Function, Object, Reflect};
use wasm_bindgen::{JsCast, JsValue};

/// It fails with what the browser threw.
pub(crate) type Thrown<T> = Result<T, JsValue>;

pub(crate) fn get(target: &JsValue, name: &str) -> Thrown<JsValue> {
    Reflect::get(target, &name.into())
}

pub(crate) fn call(target: &JsValue, method: &str, arguments: &[&JsValue]) -> Thrown<JsValue> {
    let method: Function = get(target, method)?.dyn_into()?;
    method.apply(target, &arguments.iter().collect::<Array>())
}

pub(crate) fn option(name: &str, value: impl Into<JsValue>) -> Thrown<JsValue> {
    let options = Object::new();
    Reflect::set(&options, &name.into(), &value.into())?;
    Ok(options.into())
}
