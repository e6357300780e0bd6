//! What a queued change means for the actions on a message.

use super::markup;
use crate::model::{
    Action, ActionKind, Encryption, Intent, Post, Timetoken, UserId, is_same_reaction,
};

/// The markup of an edit's value, and where its links begin if it says.
pub(crate) fn wording(value: &str) -> (String, Option<Vec<usize>>) {
    markup::unmarked(value)
        .map_or_else(|| (value.to_owned(), None), |(text, starts)| (text, Some(starts)))
}

/// The actions of `me` on `post` that have the subject of `intent`, oldest first.
pub(crate) fn own_actions<'a>(
    intent: &'a Intent,
    me: &'a UserId,
    post: &'a Post,
) -> impl DoubleEndedIterator<Item = &'a Action> {
    post.actions.iter().filter(move |action| {
        Some(action.kind) == intent.action_kind()
            && action.user.as_ref() == Some(me)
            && !matches!(intent, Intent::React { value, .. } if !is_same_reaction(value, &action.value))
    })
}

/// The action that shows `intent` to have been carried out. Nothing can show that of a removal,
/// since history may merely be too early for what was to be removed.
pub(crate) fn proof<'a>(intent: &'a Intent, me: &'a UserId, post: &'a Post) -> Option<&'a Action> {
    own_actions(intent, me, post).next_back().filter(|action| match intent {
        Intent::Edit { value, .. } => {
            let (markup, starts) = wording(value);
            action.value == markup && action.link_starts.as_deref() == starts.as_deref()
        }
        Intent::React { is_on, .. } => *is_on,
        Intent::Delete { .. } | Intent::Set { .. } => true,
    })
}

/// Makes `post` look as it will once `intent` is carried out. `order` places it among other changes.
pub(crate) fn lay_over(intent: &Intent, me: &UserId, order: u64, post: &mut Post) {
    let (kind, (value, starts)) = match intent {
        Intent::Edit { value, .. } => (ActionKind::Edit, wording(value)),
        Intent::Delete { .. } => (ActionKind::Delete, (String::new(), None)),
        Intent::React { is_on: false, .. } => {
            for action in own_actions(intent, me, post).cloned().collect::<Vec<_>>() {
                post.apply(false, &action);
            }
            return;
        }
        Intent::React { value, .. } if proof(intent, me, post).is_none() => {
            (ActionKind::Reaction, (value.clone(), None))
        }
        Intent::React { .. } | Intent::Set { .. } => return,
    };
    let is_sealed = kind == ActionKind::Edit && post.encryption != Encryption::Clear;
    let pending = Action {
        timetoken: Timetoken(Action::FIRST_PENDING.saturating_add(order)),
        message: post.timetoken,
        kind,
        value: value.into(),
        user: Some(me.clone()),
        encryption: if is_sealed { Encryption::Decrypted } else { Encryption::Clear },
        mentions_me: false,
        link_starts: starts.map(Vec::into_boxed_slice),
    };
    post.apply(true, &pending);
}
