//! Uploading, listing, downloading and deleting files.

use bytes::Bytes;
use futures_util::{StreamExt, stream::BoxStream};
use serde::{Deserialize, de::IgnoredAny};
use serde_json::json;

use crate::{
    backend_format::Errand,
    conventions::digests::with_uploader,
    model::{ChannelId, Error, ErrorKind, Progress, Result, Upload},
    transport::{Form, Repeat, Request, Transport, encode},
};

const MAX_TYPE_BYTES: usize = 255;

/// A file as the service names it within its channel.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
pub(crate) struct StoredFile {
    pub(crate) id: String,
    pub(crate) name: String,
    pub(crate) size: Option<u64>,
    pub(crate) created: Option<String>,
}

#[derive(Deserialize)]
struct UploadForm {
    data: StoredFile,
    file_upload_request: UploadRequest,
}

#[derive(Deserialize)]
struct UploadRequest {
    url: String,
    form_fields: Vec<FormField>,
}

#[derive(Deserialize)]
struct FormField {
    key: String,
    value: String,
}

#[derive(Deserialize)]
pub(crate) struct FilePage {
    pub(crate) data: Vec<StoredFile>,
    pub(crate) next: Option<String>,
}

/// A back end lets a file be deleted by whoever its name shows to have uploaded it.
pub(crate) fn stored_name(transport: &Transport, name: &str) -> String {
    match transport.backend() {
        Some(_) => with_uploader(name, transport.user_id()),
        None => name.to_owned(),
    }
}

/// Two round trips. The service may change the name.
pub(crate) async fn upload(
    transport: &Transport,
    channel: &ChannelId,
    upload: Upload,
) -> Result<StoredFile> {
    let Upload { name, mime_type, data: file, progress } = upload;
    let name = stored_name(transport, &name);
    let path = format!("{}/generate-upload-url", channel_path(transport, channel)?);
    let request = Request::post("upload form", path, &json!({ "name": name }))?
        .repeat(Repeat::Safe)
        .needs("write", channel);
    let UploadForm { data, file_upload_request: UploadRequest { url, form_fields } } =
        transport.call(request).await?;
    // The storage host serves the file under this type, and so puts it into a header.
    let is_fit = (1..=MAX_TYPE_BYTES).contains(&mime_type.len())
        && mime_type.bytes().all(|byte| byte == b' ' || byte.is_ascii_graphic());
    let fields = form_fields.into_iter().map(|FormField { key, value }| {
        let value = if key == "Content-Type" && is_fit { mime_type.clone() } else { value };
        (key, value)
    });
    let form = Form { fields: fields.collect(), file, progress };
    let own = transport.clone();
    transport.runtime().run(async move { own.upload(url, form).await }).await??;
    Ok(data)
}

pub(crate) async fn list(
    transport: &Transport,
    channel: &ChannelId,
    next: Option<&str>,
) -> Result<FilePage> {
    let request =
        Request::get("list files", format!("{}/files", channel_path(transport, channel)?));
    transport.call(request.query("limit", 100).query_if("next", next).needs("read", channel)).await
}

pub(crate) async fn delete(
    transport: &Transport,
    channel: &ChannelId,
    file: &StoredFile,
) -> Result<()> {
    if let Some(backend) = transport.backend() {
        let errand = Errand::DeleteFile { channel: channel.clone(), id: file.id.clone() };
        return backend.tell(&errand).await;
    }
    let request = Request::delete("delete file", file_path(transport, channel, file)?)
        .needs("delete", channel);
    transport.call::<IgnoredAny>(request).await.map(drop)
}

/// The stored bytes, as they come. Must be polled on the runtime.
pub(crate) fn download(
    transport: Transport,
    channel: ChannelId,
    file: StoredFile,
    limit: usize,
    progress: Progress,
) -> BoxStream<'static, Result<Bytes>> {
    Box::pin(async_stream::try_stream! {
        let request = Request::get("locate file", file_path(&transport, &channel, &file)?);
        let url = transport.locate(request.needs("read", &channel)).await?;
        let (length, mut chunks) = transport.download(url).await?;
        let mut done = 0;
        while let Some(chunk) = chunks.next().await.transpose()? {
            done += chunk.len() as u64;
            if done > limit as u64 {
                let problem = format!("the file is over the max_file_size of {limit} bytes");
                Err(Error::new(ErrorKind::InvalidResponse, problem))?;
            }
            progress.report(done, length.unwrap_or(0).max(done));
            yield chunk;
        }
    })
}

/// Where other SDKs download it. It holds no token.
pub(crate) fn public_url(
    transport: &Transport,
    channel: &ChannelId,
    file: &StoredFile,
) -> Result<String> {
    Ok(format!("{}{}", transport.origin(), file_path(transport, channel, file)?))
}

fn channel_path(transport: &Transport, channel: &ChannelId) -> Result<String> {
    channel.check()?;
    Ok(format!("/v1/files/{}/channels/{}", transport.subscribe_key(), encode(channel.as_str())))
}

/// Its sender chose the id and the name, and a URL would collapse `..` into another route.
fn file_path(transport: &Transport, channel: &ChannelId, file: &StoredFile) -> Result<String> {
    let is_dots = |step: &str| matches!(step, "" | "." | "..");
    if [&file.id, &file.name].iter().any(|part| part.split(['/', '\\']).any(is_dots)) {
        return Err(Error::invalid("file", "has an id or a name that no stored file has"));
    }
    Ok(format!(
        "{}/files/{}/{}",
        channel_path(transport, channel)?,
        encode(&file.id),
        encode(&file.name)
    ))
}
