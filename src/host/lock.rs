//! A Web Lock. The browser lets go of it when its page closes or crashes.

use std::time::Duration;

use js_sys::{Array, Function, Promise};
use wasm_bindgen::{JsCast, JsValue, closure::Closure};
use wasm_bindgen_futures::JsFuture;

use super::js::{self, Thrown};
use crate::host;

pub(crate) struct Lock {
    release: Function,
}

impl Lock {
    /// `None` if someone else holds it for longer than `patience`.
    pub(crate) async fn take(name: &str, patience: Duration) -> Thrown<Option<Self>> {
        // The first answer has no deadline, so that a busy browser is not taken for another tab.
        match Self::request(name, &js::option("ifAvailable", true)?).await? {
            None if !patience.is_zero() => {
                let options = js::option("mode", "exclusive")?;
                host::timeout(patience, Self::request(name, &options)).await.unwrap_or(Ok(None))
            }
            lock => Ok(lock),
        }
    }

    /// If the future is dropped, the lock is released as soon as it is granted.
    async fn request(name: &str, options: &JsValue) -> Thrown<Option<Self>> {
        let locks = js::get(&js::get(&js_sys::global(), "navigator")?, "locks")?;
        if locks.is_undefined() {
            return Err("the page has no Web Locks, which need HTTPS or localhost".into());
        }
        let ((released, release), (answered, answer)) = (deferred(), deferred());
        let lock = Self { release };
        let hold = Closure::once_into_js(move |granted: JsValue| {
            drop(answer.call1(&JsValue::NULL, &granted));
            released
        });
        let request = js::call(&locks, "request", &[&name.into(), options, &hold])?;
        let granted = JsFuture::from(Promise::race(&Array::of2(&answered, &request))).await?;
        Ok(granted.is_truthy().then_some(lock))
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        drop(self.release.call0(&JsValue::NULL));
    }
}

/// A promise, and the function that resolves it.
fn deferred() -> (Promise, Function) {
    let mut resolver = JsValue::UNDEFINED;
    let promise = Promise::new(&mut |resolve, _| resolver = resolve.into());
    (promise, resolver.unchecked_into())
}
