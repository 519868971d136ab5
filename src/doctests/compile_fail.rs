//! Programs that must not compile. Each item holds one rule.
//!
//! Only a nightly rustdoc compares the error codes; a stable one checks that compilation fails.

/// ```compile_fail,E0502
/// let mut map = dysect::HashMap::from([(1, 1)]);
/// let value = &map[&1];
/// map.insert(2, 2);
/// println!("{value}");
/// ```
///
/// ```compile_fail,E0502
/// let mut map = dysect::HashMap::from([(1, 1)]);
/// for (&key, _) in &map {
///     map.remove(&key);
/// }
/// ```
///
/// ```compile_fail,E0502
/// let mut map = dysect::HashMap::from([(1, 1)]);
/// let value = map.get_batch(&[1]).next();
/// map.clear();
/// println!("{value:?}");
/// ```
///
/// ```compile_fail,E0505
/// let set = dysect::HashSet::from([1]);
/// let drawn = set.sample(0).next();
/// drop(set);
/// println!("{drawn:?}");
/// ```
struct ReadingKeepsTheMapUnchanged;

/// ```compile_fail,E0499
/// let mut map = dysect::HashMap::new();
/// let first = map.entry(1);
/// map.entry(2).or_insert(2);
/// first.or_insert(1);
/// ```
///
/// ```compile_fail,E0502
/// let mut map = dysect::HashMap::from([(1, 1)]);
/// let mut drain = map.drain();
/// map.get(&1);
/// drain.next();
/// ```
///
/// ```compile_fail,E0599
/// let mut map = dysect::HashMap::from([(1, 1)]);
/// map.iter_mut().clone();
/// ```
struct ChangingExcludesEveryOtherUse;

/// ```compile_fail,E0597
/// struct Loud<'a>(&'a str);
/// impl Drop for Loud<'_> {
///     fn drop(&mut self) {
///         println!("{}", self.0);
///     }
/// }
/// let mut map = dysect::HashMap::new();
/// let text = String::from("dropped first");
/// map.insert(1, Loud(&text));
/// ```
///
/// ```compile_fail,E0597
/// #[derive(Hash, PartialEq, Eq)]
/// struct Loud<'a>(&'a str);
/// impl Drop for Loud<'_> {
///     fn drop(&mut self) {
///         println!("{}", self.0);
///     }
/// }
/// let items;
/// let text = String::from("dropped first");
/// items = dysect::HashSet::from([Loud(&text)]).into_iter();
/// ```
struct ADestructorNeverSeesAnExpiredBorrow;

/// ```compile_fail,E0597
/// use dysect::hash_map::{HashMap, IterMut};
/// let mut map: HashMap<u8, &'static str> = HashMap::new();
/// let text = String::from("short-lived");
/// let values: IterMut<'_, u8, &str> = map.iter_mut();
/// for (_, value) in values {
///     *value = &text;
/// }
/// ```
///
/// ```compile_fail,E0597
/// use dysect::hash_map::{Entry, HashMap};
/// let mut map: HashMap<u8, &'static str> = HashMap::new();
/// let text = String::from("short-lived");
/// let entry: Entry<'_, u8, &str> = map.entry(1);
/// entry.or_insert(&text);
/// ```
///
/// ```compile_fail,E0597
/// use dysect::hash_map::{Entry, HashMap, OccupiedEntry};
/// let mut map: HashMap<u8, &'static str> = HashMap::new();
/// let text = String::from("short-lived");
/// let mut entry: OccupiedEntry<'_, u8, &str> = map.entry(1).insert_entry("");
/// entry.insert(&text);
/// ```
///
/// ```compile_fail,E0597
/// use dysect::hash_map::{EntryRef, HashMap, VacantEntryRef};
/// let mut map: HashMap<&'static str, u8> = HashMap::new();
/// let text = String::from("short-lived");
/// if let EntryRef::Vacant(place) = map.entry_ref("short-lived") {
///     let place: VacantEntryRef<'_, '_, &str, str, u8> = place;
///     place.insert_with_key(&text, 1);
/// }
/// ```
///
/// ```compile_fail
/// use dysect::hash_map::ExtractIf;
/// fn shorten<'a, 'b>(long: ExtractIf<'a, u8, &'static str, ()>) -> ExtractIf<'a, u8, &'b str, ()> {
///     long
/// }
/// ```
struct AShortBorrowCannotBeStoredAsALongOne;

/// ```compile_fail,E0277
/// let map = dysect::HashMap::from([(1, std::rc::Rc::new(1))]);
/// std::thread::spawn(move || drop(map));
/// ```
///
/// ```compile_fail,E0277
/// let items = dysect::HashSet::from([std::rc::Rc::new(1)]).into_iter();
/// std::thread::spawn(move || drop(items));
/// ```
///
/// ```compile_fail,E0277
/// let map = dysect::HashMap::from([(1, std::cell::Cell::new(1))]);
/// std::thread::scope(|scope| drop(scope.spawn(|| map[&1].set(2))));
/// ```
///
/// ```compile_fail,E0277
/// let map = dysect::HashMap::from([(1, std::cell::Cell::new(1))]);
/// let values = map.values();
/// std::thread::scope(|scope| drop(scope.spawn(move || values.count())));
/// ```
struct ThreadsShareOnlyWhatTheEntriesAllow;

/// ```compile_fail,E0277
/// #[derive(Clone, Copy, Debug)]
/// struct Ninth;
/// impl dysect::kind::TableKind for Ninth {}
/// ```
struct TheKindsAreSealed;
