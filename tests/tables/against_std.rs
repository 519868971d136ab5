//! Seeded random scripts, held to std's answers for each table and each of the paper's variants,
//! and to hashbrown's for `HashTable`.

use crate::common::for_every_table;
use crate::common::table::Table;
use crate::model::run_values;
use crate::scripts::{run_at_all_sizes, run_scripts, small_and_large};

fn integer_keys_give_std_answers<Kind: Table>() {
    small_and_large::<u64, Kind>();
}

fn string_keys_give_std_answers<Kind: Table>() {
    small_and_large::<String, Kind>();
}

for_every_table!(integer_keys_give_std_answers, string_keys_give_std_answers);

#[test]
fn hash_table_gives_hashbrowns_answers() {
    run_at_all_sizes(run_values);
    run_scripts(run_values, 400, 600, |setup| setup.spread %= 9);
}

#[cfg(long_tests)]
mod variants {
    use dysect::kind::{Cuckoo, Dysect, Heap, Vm};

    use super::small_and_large;

    #[test]
    fn dysect_with_4_slots_and_3_choices_gives_std_answers() {
        small_and_large::<u64, Dysect<Vm, 4, 3>>();
    }

    #[test]
    fn dysect_with_8_slots_and_2_choices_gives_std_answers() {
        small_and_large::<u64, Dysect<Heap, 8, 2>>();
    }

    #[test]
    fn dysect_with_4_slots_and_2_choices_gives_std_answers() {
        small_and_large::<String, Dysect<Vm, 4, 2>>();
    }

    #[test]
    fn cuckoo_with_4_slots_and_3_choices_gives_std_answers() {
        small_and_large::<String, Cuckoo<Heap, 4, 3>>();
    }

    #[test]
    fn cuckoo_with_8_slots_and_2_choices_gives_std_answers() {
        small_and_large::<u64, Cuckoo<Vm, 8, 2>>();
    }

    #[test]
    fn cuckoo_with_4_slots_and_2_choices_gives_std_answers() {
        small_and_large::<u64, Cuckoo<Vm, 4, 2>>();
    }
}
