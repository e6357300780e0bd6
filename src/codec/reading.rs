//! Gives a clear payload and its `meta` their meaning. It runs no caller's code.

use std::{num::NonZeroU16, sync::Arc};

use serde::Deserialize;
use serde_json::Value;
use smol_str::{SmolStr, format_smolstr};

use super::{
    QUOTE_LINK_STARTS, Raw, decrypt_text,
    fields::Fields,
    legacy_links,
    limits::{MAX_BYTES, MAX_DEPTH, MOST_FILES, is_within},
    send_id::{SEND_ID_KEY, send_key},
    usual,
};
use crate::{
    cipher::Cipher,
    conventions::{
        EVENT_TYPES,
        following::THREAD_EVENT,
        is_custom_event, is_hidden_channel,
        markup::{self, LINK_STARTS},
        moderation::{
            AUTO_MODERATED, REPORT_EVENT, RESTRICTION_EVENT, moderated_channel,
            restriction_inbox_owner,
        },
        references::{
            self, CLEAR_FILE, FILE_CHANNEL, FILE_HEIGHT, FILE_SIZE, FILE_WIDTH, ORIGINAL_AUTHOR,
            ORIGINAL_CHANNEL, QUOTE,
        },
        timetoken,
    },
    model::{
        ChannelId, Encryption, Json, ListedFile, Measures, Payload, Post, Quoted, RawEvent,
        Reported, Restricted, Text, Trimmings, UserId, json,
    },
};

/// Who reads a post, and how it came.
#[derive(Clone, Copy)]
pub(crate) struct Reading<'a> {
    pub(super) me: &'a UserId,
    pub(super) channel: &'a ChannelId,
    pub(super) encryption: Encryption,
    /// For the text of a quote.
    pub(super) cipher: Option<&'a Cipher>,
}

impl<'a> Reading<'a> {
    /// For what was never encrypted: a signal, or a send that has not left yet.
    pub(crate) fn in_clear(me: &'a UserId, channel: &'a ChannelId) -> Self {
        Self { me, channel, encryption: Encryption::Clear, cipher: None }
    }

    pub(crate) fn post(self, raw: Raw) -> Post {
        let mut post = Post::new(raw.timetoken, raw.publisher, Payload::Other);
        post.encryption = self.encryption;
        post.custom_type = raw.custom_type.filter(|label| !label.is_empty());
        let (payload, meta) = (raw.payload, raw.meta.unwrap_or_default());
        if payload.len() + meta.len() > MAX_BYTES {
            return post;
        }
        if let Some((markup, send_id)) = usual::read(payload, meta) {
            post.payload = Payload::Text(Text { markup, trimmings: None });
            post.send_key =
                send_id.and_then(|id| send_key(&post, self.channel, id, false, self.me));
            return post;
        }
        let (payload, meta) = (&*json::mend(payload), &*json::mend(meta));

        // History writes a missing `meta` as an empty string.
        let mut meta =
            meta.starts_with('{').then(|| Fields::of(meta)).flatten().unwrap_or_default();
        let send_id: Option<SmolStr> = meta.get(SEND_ID_KEY);
        meta.remove(SEND_ID_KEY);
        let (quote, quote_encryption) = self.decrypted_quote(&meta);
        post.meta = if quote_encryption == Encryption::Clear {
            meta.to_json(|_| true)
        } else {
            meta.with(QUOTE, &quote.to_string()).to_json(|_| true)
        };

        let fields = Fields::of(payload);
        let kind: Option<SmolStr> = fields.as_ref().and_then(|fields| fields.get("type"));
        let kind = kind.as_deref();
        post.payload = match (&fields, kind) {
            (Some(fields), Some(kind)) if EVENT_TYPES.contains(&kind) => self.event(kind, fields),
            (Some(fields), _) => fields.get("text").map(|markup| {
                Payload::Text(self.text(markup, kind, fields, &meta, (&quote, quote_encryption)))
            }),
            (None, _) => serde_json::from_str(payload).ok().map(|markup| {
                Payload::Text(self.text(
                    markup,
                    None,
                    &Fields::default(),
                    &meta,
                    (&quote, quote_encryption),
                ))
            }),
        }
        .unwrap_or(Payload::Other);

        let is_custom = fields.as_ref().is_some_and(|fields| is_custom_event(kind, fields.keys()));
        if (is_custom || !post.is_message()) && is_within(payload, MAX_DEPTH) {
            post.event = Some(RawEvent { json: Json(payload.into()), is_custom });
        }
        post.send_key = if let Payload::Mention { channel, message } = &post.payload {
            Some(format_smolstr!("/{message},{channel:?},{:?}", post.publisher))
        } else {
            let is_forward = meta.raw(ORIGINAL_CHANNEL).is_some();
            send_id.and_then(|id| send_key(&post, self.channel, &id, is_forward, self.me))
        };
        post
    }

    fn decrypted_quote(self, meta: &Fields) -> (Value, Encryption) {
        let (mut quote, mut encryption) = (meta.value(QUOTE), Encryption::Clear);
        if let (Some(cipher), Some(Value::String(text))) = (self.cipher, quote.get_mut("text")) {
            (*text, encryption) = decrypt_text(cipher, text);
        }
        (quote, encryption)
    }

    fn text(
        self,
        markup: String,
        kind: Option<&str>,
        fields: &Fields,
        meta: &Fields,
        quote: (&Value, Encryption),
    ) -> Text {
        let linked = markup::may_have_links(&markup)
            .then(|| markup::read(&markup, &fields.value(LINK_STARTS)))
            .filter(|rich| !rich.links.is_empty());
        // Someone without the key can publish a ciphertext again, beside `meta` of their own.
        let heeds_meta = self.encryption == Encryption::Clear && !meta.is_empty();
        let linked = linked.or_else(|| heeds_meta.then(|| legacy_links::read(&markup, meta))?);
        let is_other = |key: &str| match key {
            "type" => kind != Some("text"),
            "text" | "files" => false,
            // The service acts on keys that begin with `pn_`.
            _ => !key.starts_with("pn_") && !key.starts_with("pubnubChat"),
        };
        let trimmings = Trimmings {
            mentions_me: linked.as_ref().is_some_and(|rich| rich.mentions(self.me)),
            linked,
            quote: self.quote(quote, fields),
            files: if fields.raw("files") == Some("[]") {
                Vec::new()
            } else {
                files(&fields.value("files"))
            },
            original_channel: meta.get(ORIGINAL_CHANNEL),
            original_author: meta.get(ORIGINAL_AUTHOR),
            is_auto_moderated: meta.raw(AUTO_MODERATED).is_some(),
            other_keys: fields.to_json(is_other),
        };
        Text { markup, trimmings: (trimmings != Trimmings::default()).then(|| Arc::new(trimmings)) }
    }

    fn quote(self, (quote, encryption): (&Value, Encryption), payload: &Fields) -> Option<Quoted> {
        let markup = quote["text"].as_str()?;
        let sealed_starts = payload.value(QUOTE_LINK_STARTS);
        let mut rich = markup::read(
            markup,
            if sealed_starts.is_null() { &quote[LINK_STARTS] } else { &sealed_starts },
        );
        if self.encryption == Encryption::Decrypted && encryption != Encryption::Decrypted {
            rich.links.clear();
        }
        Some(Quoted {
            timetoken: timetoken(&quote["timetoken"])?,
            author: quote["userId"].as_str().map(UserId::from),
            markup: markup.to_owned(),
            rich,
        })
    }

    /// Reports and restrictions count only on the channels that are kept for them.
    fn event(self, kind: &str, fields: &Fields) -> Option<Payload> {
        Some(match kind {
            "invite" => Payload::Invite {
                channel: fields.get("channelId")?,
                kind: fields.get("channelType"),
            },
            "mention" => Payload::Mention {
                channel: fields.get("channel")?,
                message: fields.get("messageTimetoken")?,
            },
            THREAD_EVENT => Payload::ThreadBegun(fields.get("channel")?),
            "typing" => Payload::Typing(fields.get("value")?),
            "receipt" => Payload::Receipt(fields.get("messageTimetoken")?),
            REPORT_EVENT if is_hidden_channel(self.channel.as_str()) => {
                Payload::Report(Box::new(self.report(fields)?))
            }
            RESTRICTION_EVENT => Payload::Restriction(Box::new(self.restriction(fields)?)),
            _ => return None,
        })
    }

    /// It cannot point a channel's moderators at a message somewhere else.
    fn report(self, fields: &Fields) -> Option<Reported> {
        let moderated = moderated_channel(self.channel.as_str());
        let claimed = fields.get("reportedMessageChannelId").unwrap_or_else(|| moderated.clone());
        let is_here = references::is_within(&claimed, &moderated);
        Some(Reported {
            reason: fields.get("reason")?,
            text: fields.get("text"),
            channel: if is_here { claimed } else { moderated },
            message: fields.get("reportedMessageTimetoken").filter(|_| is_here),
            author: fields.get("reportedUserId"),
            auto_moderation_id: fields.get("autoModerationId"),
        })
    }

    fn restriction(self, fields: &Fields) -> Option<Restricted> {
        let (is_banned, is_muted) = match fields.get::<SmolStr>("restriction")?.as_str() {
            "banned" => (true, false),
            "muted" => (false, true),
            "lifted" => (false, false),
            _ => return None,
        };
        Some(Restricted {
            user: restriction_inbox_owner(self.channel)?,
            channel: moderated_channel(&fields.get::<SmolStr>("channelId")?),
            is_banned,
            is_muted,
            reason: fields.get("reason"),
        })
    }
}

fn files(entries: &Value) -> Vec<ListedFile> {
    let file = |entry: &Value| {
        Some(ListedFile {
            id: entry["id"].as_str()?.to_owned(),
            name: entry["name"].as_str()?.to_owned(),
            mime_type: entry["type"].as_str().map(str::to_owned),
            is_clear: entry[CLEAR_FILE] == true,
            channel: entry[FILE_CHANNEL].as_str().map(ChannelId::from),
            measures: measures(entry),
        })
    };
    entries.as_array().into_iter().flatten().filter_map(file).take(MOST_FILES).collect()
}

fn measures(entry: &Value) -> Option<Measures> {
    let side = |key| NonZeroU16::deserialize(&entry[key]).ok();
    let bytes = u32::deserialize(&entry[FILE_SIZE]).ok()?;
    Some(Measures { bytes, pixels: side(FILE_WIDTH).zip(side(FILE_HEIGHT)) })
}
