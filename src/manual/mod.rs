//! The manual: two guides, and a page for each topic. It is also in the `docs` folder.
//!
//! # Guides
//!
//! - [Build a chat app](build_a_chat_app) goes from nothing to a list and a timeline that work offline.
//! - [Going to production](going_to_production) covers the keyset, your server, and signing in and out.
//!
//! # Topics
//!
//! | Subject | Pages |
//! |---|---|
//! | Connecting | [Getting started](getting_started), [the back end](backend), [tokens], [encryption] |
//! | Users and channels | [Entities](entities), [filters], [streams], [moderation] |
//! | Messages | [Messages](messages), [threads, links and mentions](rich_messages), [files and push](files_and_push) |
//! | Screens | [The conversation list](conversations), [the timeline](timeline), [offline], [search] |
//! | Other platforms | [In a browser](browser), [coming from JavaScript](from_javascript), [WebSocket events](websocket) |
//! | Testing and running | [The local server](local_server), [cost], [performance], [architecture] |

// A page links to another as `[text][offline#the-store]`, and defines that label at its end as
// `offline.md#the-store`, which serves a repository's web site. `links.md` defines the same label
// for rustdoc, and wins by coming first. `tests/links.rs` checks both, and says what to add.
macro_rules! pages {
    ($($name:ident: $file:literal,)*) => {$(
        // Left out of doctests, so that their line numbers are the page's.
        #[cfg_attr(not(doctest), doc = include_str!("links.md"))]
        #[doc = include_str!(concat!("../../docs/", $file))]
        pub mod $name {}
    )*};
}

pages! {
    build_a_chat_app: "build-a-chat-app.md",
    going_to_production: "going-to-production.md",
    architecture: "architecture.md",
    backend: "backend.md",
    browser: "browser.md",
    conversations: "conversations.md",
    cost: "cost.md",
    encryption: "encryption.md",
    entities: "entities.md",
    files_and_push: "files-and-push.md",
    filters: "filters.md",
    from_javascript: "from-javascript.md",
    getting_started: "getting-started.md",
    local_server: "local-server.md",
    messages: "messages.md",
    moderation: "moderation.md",
    offline: "offline.md",
    performance: "performance.md",
    rich_messages: "rich-messages.md",
    search: "search.md",
    streams: "streams.md",
    timeline: "timeline.md",
    tokens: "tokens.md",
    websocket: "websocket.md",
}

#[cfg(doctest)]
#[doc = include_str!("../../README.md")]
mod readme {}
