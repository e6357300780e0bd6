//! What the list needs to know of the chat's conventions.

use std::sync::Arc;

use crate::{
    model::{Entry, Post, Timetoken, UserId},
    store::Mutes,
};

/// These run under the engine's lock, so none may reach a caller's code.
pub(crate) trait Rules: Send + Sync {
    fn me(&self) -> &UserId;
    fn mutes(&self) -> &Arc<Mutes>;
    fn is_deleted(&self, message: &Post) -> bool;
    /// Whether a message can be its conversation's last.
    fn is_shown(&self, message: &Post) -> bool;
    /// Whether a message counts as unread, if it follows the read position.
    fn is_news(&self, message: &Post) -> bool;
    fn mentions_me(&self, message: &Arc<Post>) -> bool;

    fn is_conversation(&self, membership: &Entry) -> bool;
    fn is_invitation(&self, membership: &Entry) -> bool;
    fn read_position(&self, membership: &Entry) -> Option<Timetoken>;
    /// The read position or, with none, the time of joining.
    fn unread_after(&self, membership: &Entry) -> Timetoken;

    fn is_direct(&self, membership: &Entry) -> bool;
}
