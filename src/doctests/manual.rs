//! The pages of the manual, which only this documentation has as modules.

macro_rules! pages {
    ($($name:ident)+) => {$(
        #[doc = include_str!(concat!(env!("OUT_DIR"), "/", stringify!($name), ".md"))]
        pub mod $name {}
    )+};
}

pages! {
    architecture budgets byte_map cache calls changelog concurrent examples object_cache paper performance production hosts
    proxy safety snapshots std_differences tables
}
