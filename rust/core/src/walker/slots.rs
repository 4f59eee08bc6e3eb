//! Structs of lanes that know their own place and names in a [`SlotArray`].

use super::array::SlotArray;
use crate::lanes::Lanes;

/// Lanes that fill consecutive slots, from the slot `first`, in the lanes from `lane` on.
pub trait Slots<V>: Copy {
    const LEN: usize;

    /// Appends a name for each slot. Bare lanes are named by the struct that holds them.
    fn names(_: &mut Vec<&'static str>) {}
    fn load(like: V, array: &SlotArray, first: usize, lane: usize) -> Self;
    fn store(self, array: &mut SlotArray, first: usize, lane: usize);
}

impl<V: Lanes> Slots<V> for V {
    const LEN: usize = 1;

    #[inline(always)]
    fn load(like: V, array: &SlotArray, first: usize, lane: usize) -> Self {
        like.load(&array[first][lane..])
    }
    #[inline(always)]
    fn store(self, array: &mut SlotArray, first: usize, lane: usize) {
        Lanes::store(self, &mut array[first][lane..]);
    }
}

impl<V: Lanes, const N: usize> Slots<V> for [V; N] {
    const LEN: usize = N;

    #[inline(always)]
    fn load(like: V, array: &SlotArray, first: usize, lane: usize) -> Self {
        let mut values = [like; N];
        for (i, value) in values.iter_mut().enumerate() {
            *value = like.load(&array[first + i][lane..]);
        }
        values
    }
    #[inline(always)]
    fn store(self, array: &mut SlotArray, first: usize, lane: usize) {
        for (i, value) in self.iter().enumerate() {
            Lanes::store(*value, &mut array[first + i][lane..]);
        }
    }
}

/// Declares a struct of [`Slots`]. A field is lanes, an array of them, or another such struct.
///
/// After the `=` come the names under which lanes are stored. Stored runs are read by these names,
/// so one may never be changed, or given another meaning. What is never stored needs none.
macro_rules! slots {
    (
        $(#[$about:meta])*
        $visible:vis struct $name:ident<V> {
            $($(#[$doc:meta])* $open:vis $field:ident: $kind:ty $(= $names:expr)?,)+
        }
    ) => {
        $(#[$about])*
        #[derive(Clone, Copy)]
        $visible struct $name<V> {
            $($(#[$doc])* $open $field: $kind,)+
        }

        const _: () = {
            use $crate::lanes::Lanes;
            use $crate::walker::{SlotArray, Slots};

            #[allow(unused_assignments, reason = "`first` also moves past the last field")]
            impl<V: Lanes> Slots<V> for $name<V> {
                const LEN: usize = 0 $(+ <$kind as Slots<V>>::LEN)+;

                fn names(names: &mut Vec<&'static str>) {
                    $(
                        $(names.extend($names);)?
                        <$kind as Slots<V>>::names(names);
                    )+
                }
                #[inline(always)]
                fn load(like: V, array: &SlotArray, mut first: usize, lane: usize) -> Self {
                    $(
                        let $field = <$kind as Slots<V>>::load(like, array, first, lane);
                        first += <$kind as Slots<V>>::LEN;
                    )+
                    Self { $($field),+ }
                }
                #[inline(always)]
                fn store(self, array: &mut SlotArray, mut first: usize, lane: usize) {
                    $(
                        <$kind as Slots<V>>::store(self.$field, array, first, lane);
                        first += <$kind as Slots<V>>::LEN;
                    )+
                }
            }
        };
    };
}

pub(crate) use slots;
