//! Makes builders awaitable.

/// Implements `IntoFuture` by the builder's `run`, whose future owns its data and can be spawned.
macro_rules! awaitable {
    ($builder:ident $(<$param:ident>)? -> $output:ty) => {
        impl$(<$param: Send + 'static>)? std::future::IntoFuture for $builder$(<$param>)? {
            type Output = $crate::model::Result<$output>;
            type IntoFuture = std::pin::Pin<Box<dyn Future<Output = Self::Output> + Send>>;

            fn into_future(self) -> Self::IntoFuture {
                Box::pin(self.run())
            }
        }
    };
}

/// Defines a builder that has no options yet. Having a type of its own lets it gain some later.
macro_rules! plain_calls {
    ($($(#[$doc:meta])* $builder:ident $(<$param:ident>)? -> $output:ty;)*) => {$(
        $(#[$doc])*
        #[must_use = "does nothing until awaited"]
        pub struct $builder$(<$param>)? {
            // The lock only makes the builder `Sync`, as the others are.
            call: parking_lot::Mutex<futures_util::future::BoxFuture<'static, $crate::model::Result<$output>>>,
        }

        impl$(<$param>)? $builder$(<$param>)? {
            pub(crate) fn new(call: impl Future<Output = $crate::model::Result<$output>> + Send + 'static) -> Self {
                Self { call: parking_lot::Mutex::new(Box::pin(call)) }
            }

            fn run(self) -> futures_util::future::BoxFuture<'static, $crate::model::Result<$output>> {
                self.call.into_inner()
            }
        }

        impl$(<$param>)? std::fmt::Debug for $builder$(<$param>)? {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.debug_struct(stringify!($builder)).finish_non_exhaustive()
            }
        }

        $crate::awaitable::awaitable!($builder$(<$param>)? -> $output);
    )*};
}

pub(crate) use {awaitable, plain_calls};
