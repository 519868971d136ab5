//! The iterator traits of a public type that wraps one of the core's iterators.

/// Implements them for a struct whose field `raw` is an iterator of known length. `$part` picks the
/// item out of each entry. `Debug` lists the items to come, which `$rest` reads from the field
/// without advancing it. The optional list names those of `Clone` and `Default` that the type has.
macro_rules! forward_iterator {
    (
        $name:ident<$($life:lifetime,)? $($param:ident),+> $(in $kind:ident)? yields $($more:tt)+
    ) => {
        forward_iterator! {
            @traits [$($life,)? $($param,)+ $($kind: TableKind)?] $name<$($life,)? $($param,)+ $($kind)?>,
            $($more)+
        }
    };
    (
        @traits [$($generics:tt)*] $type:ty, $item:ty = |$entry:pat_param| $part:expr;
        Debug for $($shown:ident),+ by $rest:ident;
        $($extra:tt)*
    ) => {
        impl<$($generics)*> Iterator for $type {
            type Item = $item;

            #[inline(always)]
            fn next(&mut self) -> Option<$item> {
                self.raw.next().map(|$entry| $part)
            }

            #[inline]
            fn size_hint(&self) -> (usize, Option<usize>) {
                self.raw.size_hint()
            }

            #[inline]
            fn fold<B, F: FnMut(B, $item) -> B>(self, init: B, mut f: F) -> B {
                self.raw.fold(init, |so_far, $entry| f(so_far, $part))
            }
        }

        impl<$($generics)*> ExactSizeIterator for $type {}

        impl<$($generics)*> FusedIterator for $type {}

        impl<$($generics)*> Debug for $type
        where
            $($shown: Debug,)+
        {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_list().entries(self.raw.$rest().map(|$entry| $part)).finish()
            }
        }

        forward_iterator!(@also [$($generics)*] $type, $($extra)*);
    };
    (@also [$($generics:tt)*] $type:ty,) => {};
    (@also [$($generics:tt)*] $type:ty, Clone; $($extra:tt)*) => {
        impl<$($generics)*> Clone for $type {
            #[inline]
            fn clone(&self) -> Self {
                Self { raw: self.raw.clone() }
            }
        }

        forward_iterator!(@also [$($generics)*] $type, $($extra)*);
    };
    (@also [$($generics:tt)*] $type:ty, Default;) => {
        impl<$($generics)*> Default for $type {
            /// An iterator that yields nothing.
            #[inline]
            fn default() -> Self {
                Self { raw: Default::default() }
            }
        }
    };
}
pub(crate) use forward_iterator;
