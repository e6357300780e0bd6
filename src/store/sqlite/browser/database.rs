//! A store's database in IndexedDB. It holds files in chunks, each under the key `[file, index]`.

use std::collections::BTreeSet;

use js_sys::{Array, Promise, Uint8Array};
use wasm_bindgen::{JsCast, JsValue, closure::Closure};
use wasm_bindgen_futures::JsFuture;
use web_sys::{IdbDatabase, IdbFactory, IdbKeyRange, IdbObjectStore, IdbRequest, IdbTransaction};

use super::{
    image::{Image, Patch},
    js::{self, Thrown},
};

/// Of the layout here. Each file has a format of its own besides. A database with a higher one
/// fails `connect`, and is left as it is.
const FORMAT: u32 = 1;
const CHUNKS: &str = "chunks";

pub(super) struct Database(IdbDatabase);

impl Database {
    pub(super) async fn open(name: &str) -> Thrown<Self> {
        let factory = js::get(&js_sys::global(), "indexedDB")?;
        if !factory.is_object() {
            return Err("the browser has denied this page IndexedDB".into());
        }
        let request = factory.unchecked_into::<IdbFactory>().open_with_u32(name, FORMAT)?;
        let create = Closure::once_into_js(|event: JsValue| -> Thrown<()> {
            let database = js::get(&js::get(&event, "target")?, "result")?;
            database.unchecked_into::<IdbDatabase>().create_object_store(CHUNKS).map(drop)
        });
        request.set_onupgradeneeded(Some(create.unchecked_ref()));
        Ok(Self(outcome(&request).await?.unchecked_into()))
    }

    /// A file that is not there is empty.
    pub(super) async fn read(&self, file: &str) -> Thrown<Image> {
        let request = self.chunks()?.get_all_with_key(&chunks_from(file, 0)?.into())?;
        let chunks: Array = outcome(&request).await?.unchecked_into();
        Ok(Image::new(chunks.iter().filter_map(|chunk| chunk.dyn_into().ok()).collect()))
    }

    pub(super) async fn files_beginning(&self, prefix: &str) -> Thrown<BTreeSet<String>> {
        let bound = |name: String| Array::of1(&name.into());
        let range = IdbKeyRange::bound(&bound(prefix.into()), &bound(format!("{prefix}\u{FFFF}")))?;
        let keys: Array =
            outcome(&self.chunks()?.get_all_keys_with_key(&range)?).await?.unchecked_into();
        Ok(keys.iter().filter_map(|key| Array::from(&key).get(0).as_string()).collect())
    }

    /// Writes all or none, and returns once the browser has flushed them to the disk.
    pub(super) async fn write(&self, patches: &[(&str, &Patch)]) -> Thrown<()> {
        let options = js::option("durability", "strict")?;
        let transaction: IdbTransaction =
            js::call(&self.0, "transaction", &[&CHUNKS.into(), &"readwrite".into(), &options])?
                .unchecked_into();
        let chunks = transaction.object_store(CHUNKS)?;
        if let Err(thrown) = patches.iter().try_for_each(|(file, patch)| put(&chunks, file, patch))
        {
            // It would otherwise commit the part that it has been given.
            drop(transaction.abort());
            return Err(thrown);
        }
        let ended = Promise::new(&mut |resolve, reject| {
            transaction.set_oncomplete(Some(&resolve));
            transaction.set_onabort(Some(&reject));
        });
        JsFuture::from(ended).await.map(drop).map_err(|_| transaction.error().into())
    }

    fn chunks(&self) -> Thrown<IdbObjectStore> {
        self.0.transaction_with_str(CHUNKS)?.object_store(CHUNKS)
    }
}

impl Drop for Database {
    fn drop(&mut self) {
        self.0.close();
    }
}

fn put(chunks: &IdbObjectStore, file: &str, patch: &Patch) -> Thrown<()> {
    chunks.delete(&chunks_from(file, patch.chunk_count())?.into())?;
    let put = |(index, chunk): &(usize, Uint8Array)| chunks.put_with_key(chunk, &key(file, *index));
    patch.chunks().iter().try_for_each(|chunk| put(chunk).map(drop))
}

fn key(file: &str, index: impl Into<JsValue>) -> Array {
    Array::of2(&file.into(), &index.into())
}

fn chunks_from(file: &str, first: usize) -> Thrown<IdbKeyRange> {
    IdbKeyRange::bound(&key(file, first), &key(file, f64::INFINITY))
}

async fn outcome(request: &IdbRequest) -> Thrown<JsValue> {
    let ended = Promise::new(&mut |resolve, reject| {
        request.set_onsuccess(Some(&resolve));
        request.set_onerror(Some(&reject));
    });
    match JsFuture::from(ended).await {
        Ok(_) => request.result(),
        Err(_) => Err(request.error()?.into()),
    }
}
