//! Makes builders awaitable.

/// Implements `IntoFuture` with a future that owns its data, so that it can be spawned.
macro_rules! awaitable {
    ($builder:ident $(<$param:ident>)? -> $output:ty, |$this:pat_param| $body:expr) => {
        impl$(<$param: Send + 'static>)? std::future::IntoFuture for $builder$(<$param>)? {
            type Output = $crate::model::Result<$output>;
            type IntoFuture = std::pin::Pin<Box<dyn Future<Output = Self::Output> + Send>>;

            fn into_future(self) -> Self::IntoFuture {
                let $this = self;
                Box::pin(async move { $body })
            }
        }
    };
}

/// Defines a builder that has no options yet. Having a type of its own lets it gain some later.
macro_rules! plain_calls {
    ($($(#[$doc:meta])* $builder:ident $(<$param:ident>)? -> $output:ty;)*) => {$(
        $(#[$doc])*
        #[must_use = "does nothing until awaited"]
        pub struct $builder$(<$param>)?(
            // The lock only makes the builder `Sync`, as the others are.
            parking_lot::Mutex<futures_util::future::BoxFuture<'static, $crate::model::Result<$output>>>,
        );

        impl$(<$param>)? $builder$(<$param>)? {
            pub(crate) fn new(call: impl Future<Output = $crate::model::Result<$output>> + Send + 'static) -> Self {
                Self(parking_lot::Mutex::new(Box::pin(call)))
            }
        }

        impl$(<$param>)? std::fmt::Debug for $builder$(<$param>)? {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.debug_struct(stringify!($builder)).finish_non_exhaustive()
            }
        }

        $crate::awaitable::awaitable!($builder$(<$param>)? -> $output, |call| call.0.into_inner().await);
    )*};
}

pub(crate) use {awaitable, plain_calls};
