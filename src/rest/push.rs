//! Which channels a device is pushed for.

use serde::de::IgnoredAny;

use crate::{
    backend_format::Errand,
    model::{ChannelId, Error, PushDevice, Result},
    transport::{Request, Transport, chunks, encode},
};

const PAGE: usize = 1000;

/// `verb` is `add` or `remove`.
pub(crate) async fn change(
    transport: &Transport,
    device: &PushDevice,
    verb: &'static str,
    channels: &[ChannelId],
) -> Result<()> {
    channels.iter().try_for_each(ChannelId::check)?;
    for channels in chunks(channels, ChannelId::as_str) {
        if let Some(backend) = transport.backend() {
            let (device, channels) = (device.into(), channels.to_vec());
            let errand = match verb {
                "add" => Errand::Register { device, channels },
                _ => Errand::Unregister { device, channels: Some(channels) },
            };
            backend.tell(&errand).await?;
            continue;
        }
        let names: Vec<_> = channels.iter().map(ChannelId::as_str).collect();
        transport
            .call::<IgnoredAny>(
                request(transport, device, "")?
                    .query(verb, names.join(","))
                    .needs("read", "a channel"),
            )
            .await?;
    }
    Ok(())
}

/// Ordered by id.
pub(crate) async fn list(transport: &Transport, device: &PushDevice) -> Result<Vec<ChannelId>> {
    let (mut all, mut start) = (std::collections::BTreeSet::new(), None);
    loop {
        let page: Vec<ChannelId> = transport
            .call(request(transport, device, "")?.query("count", PAGE).query_if("start", start))
            .await?;
        let (is_full, known) = (page.len() >= PAGE, all.len());
        start = page.last().cloned();
        all.extend(page);
        if !is_full || all.len() == known {
            return Ok(all.into_iter().collect());
        }
    }
}

pub(crate) async fn forget(transport: &Transport, device: &PushDevice) -> Result<()> {
    if let Some(backend) = transport.backend() {
        return backend.tell(&Errand::Unregister { device: device.into(), channels: None }).await;
    }
    transport.call::<IgnoredAny>(request(transport, device, "/remove")?).await.map(drop)
}

fn request(transport: &Transport, device: &PushDevice, suffix: &str) -> Result<Request> {
    if device.token.trim_matches(['.', ' ']).is_empty() {
        return Err(Error::invalid("device token", "is required"));
    }
    // FCM's tokens have a colon, which the official SDKs send bare. The route may not decode it.
    let token = encode(&device.token).to_string().replace("%3A", ":");
    let key = transport.subscribe_key();
    Ok(match &device.apns {
        None => Request::get("push", format!("/v1/push/sub-key/{key}/devices/{token}{suffix}"))
            .query("type", "fcm"),
        Some((topic, environment)) => {
            Request::get("push", format!("/v2/push/sub-key/{key}/devices-apns2/{token}{suffix}"))
                .query("topic", topic)
                .query("environment", environment.wire_name())
        }
    })
}
