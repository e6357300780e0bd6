//! A page that joins a channel and chats, offline too. `docs/browser.md` says how to run it.

mod page;

use std::{collections::HashMap, error::Error, time::Duration};

use gloo_file::{Blob, File, ObjectUrl, futures::read_as_bytes};
use pubnub_chat::{
    Attachment, Channel, Chat, Config, ConversationSummary, LiveList, Membership, Message,
    SharedFile, TimelineItem, UserId,
};
use wasm_bindgen::prelude::*;
use wasm_bindgen_futures::spawn_local;
use web_sys::Element;

use crate::page::{append, input, set_hidden, set_text, submissions};

type Result<T = ()> = std::result::Result<T, Box<dyn Error>>;

const BINARY: &str = "application/octet-stream";

#[wasm_bindgen(start)]
pub fn start() {
    let mut joins = submissions("join");
    set_hidden("encrypting", !cfg!(feature = "crypto"));
    for id in ["keeping", "search", "forget"] {
        set_hidden(id, !cfg!(feature = "store"));
    }
    set_hidden("join", false);
    spawn_local(async move {
        while joins.recv().await.is_some() {
            report(run().await);
            set_hidden("room", true);
            set_hidden("join", false);
        }
    });
}

fn report(outcome: Result) {
    set_text("error", &outcome.err().map(|error| error.to_string()).unwrap_or_default());
}

fn config() -> Config {
    let filled = |id| Some(input(id).value()).filter(|value| !value.is_empty());
    let mut config = Config::new(input("subscribe-key").value(), input("user").value())
        .publish_key(input("publish-key").value())
        .origin(input("origin").value())
        .max_reconnect_delay(Duration::from_secs(3));
    if let Some(token) = filled("token") {
        config = config.auth_token(token);
    }
    #[cfg(feature = "crypto")]
    if let Some(key) = filled("key") {
        config = config.cipher_key(key);
    }
    #[cfg(feature = "store")]
    if input("keep").checked() {
        config = config.store(input("user").value());
    }
    config
}

async fn run() -> Result {
    let chat = Chat::connect(config()).await?;
    let outcome = chat_in(&chat, &input("channel").value()).await;
    chat.close().await?;
    outcome
}

async fn chat_in(chat: &Chat, channel: &str) -> Result {
    let mut conversations = chat.live_conversations().await?;
    // A row of the list needs no network.
    let room = if let Some(row) = conversations.get(channel) {
        row.channel().clone()
    } else {
        let room = chat.get_or_create_channel(channel).await?;
        room.join().await?;
        room
    };
    let (mut members, mut timeline) = tokio::try_join!(room.live_members(), room.live_timeline())?;
    let mut statuses = chat.on_status();
    let [mut sends, mut leaves, mut forgets, mut searches] =
        ["compose", "leave", "forget", "search"].map(submissions);
    let mut pictures = Pictures::default();

    report(Ok(()));
    set_hidden("join", true);
    set_hidden("room", false);
    loop {
        set_text("status", &format!("{:?}", chat.status().state()));
        show_conversations(&conversations);
        show_members(&members);
        show_messages(&timeline, &mut pictures)?;
        tokio::select! {
            Some(_) = statuses.next() => {}
            Some(_) = conversations.next() => {}
            Some(_) = members.next() => {}
            Some(_) = timeline.next() => {}
            Some(()) = sends.recv() => report(send(&room).await),
            Some(()) = searches.recv() => {
                #[cfg(feature = "store")]
                report(search(chat).await);
            }
            _ = leaves.recv() => return Ok(()),
            _ = forgets.recv() => break,
        }
    }
    #[cfg(feature = "store")]
    chat.clear_store().await?;
    Ok(())
}

async fn send(room: &Channel) -> Result {
    let mut call = room.queue_text(input("text").value());
    if let Some(file) = input("picture").files().and_then(|files| files.get(0)).map(File::from) {
        // The browser knows the type, so the crate's table of types stays out of the page.
        let kind = Some(file.raw_mime_type()).filter(|kind| !kind.is_empty());
        let (kind, data) = (kind.unwrap_or(BINARY.into()), read_as_bytes(&file).await?);
        call = call.attach(Attachment::bytes(file.name(), data).mime_type(kind));
    }
    call.await?;
    input("text").set_value("");
    input("picture").set_value("");
    Ok(())
}

#[cfg(feature = "store")]
async fn search(chat: &Chat) -> Result {
    let found = chat.search_messages(input("query").value()).await?;
    let list = set_text("hits", "");
    for message in found.items() {
        append(&list, "li", &message.plain_text());
    }
    Ok(())
}

fn show_conversations(conversations: &LiveList<ConversationSummary>) {
    let list = set_text("conversations", "");
    for row in conversations.items() {
        let preview = row.last_message().map(Message::plain_text).unwrap_or_default();
        append(&list, "li", &format!("{}: {preview}", row.channel().id()));
    }
}

fn show_members(members: &LiveList<Membership>) {
    let list = set_text("members", "");
    for user in members.items().iter().map(Membership::user) {
        append(&list, "li", user.name().unwrap_or(user.id().as_str()));
    }
}

fn show_messages(timeline: &LiveList<TimelineItem>, pictures: &mut Pictures) -> Result {
    let list = set_text("messages", "");
    for item in timeline.items() {
        if let Some(outgoing) = item.outgoing().filter(|_| item.message().is_none()) {
            append(&list, "li", &format!("{} ({:?})", item.text(), outgoing.state()));
        }
        let Some(message) = item.message().filter(|message| !message.is_deleted()) else {
            continue;
        };
        let author = message.author_id().map_or("someone", UserId::as_str);
        let row = append(&list, "li", &format!("{author}: {}", message.plain_text()));
        pictures.show(&row, message)?;
    }
    list.set_scroll_top(list.scroll_height());
    Ok(())
}

/// An `<img>` for each file id, so that each is fetched once.
#[derive(Default)]
struct Pictures(HashMap<String, Element>);

impl Pictures {
    fn show(&mut self, row: &Element, message: &Message) -> Result {
        for file in message.files() {
            let image = self.0.entry(file.id().to_owned()).or_insert_with(|| {
                let (image, file) = (append(row, "img", ""), file.clone());
                let target = image.clone();
                spawn_local(async move { report(load(&target, &file).await) });
                image
            });
            row.append_child(image).map_err(refused)?;
        }
        Ok(())
    }
}

async fn load(image: &Element, file: &SharedFile) -> Result {
    image.set_attribute("alt", file.name()).map_err(refused)?;
    // An object URL has this page's origin, so the sender must not choose its type.
    let contents = Blob::new_with_options(&file.download().await?[..], Some(BINARY));
    let url = ObjectUrl::from(contents);
    image.set_attribute("src", &url).map_err(refused)?;
    // Dropping it would revoke it.
    std::mem::forget(url);
    Ok(())
}

#[expect(clippy::needless_pass_by_value, reason = "it is for `map_err`")]
fn refused(cause: JsValue) -> Box<dyn Error> {
    format!("the browser refused: {cause:?}").into()
}
