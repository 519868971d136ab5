//! Decides who may use a saved file: nobody who could not use the file that it replaces.
//!
//! The new file starts with access for its owner alone, and no step here opens it further than the
//! last one does. The user who saves has written its contents, and so may always be its owner.

use std::fs::{File, Metadata, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::Path;

use super::temporary::PRIVATE_MODE;
use crate::vmem::Acl;

const OWNER_BITS: u32 = 0o700;
const GROUP_AND_OTHER_BITS: u32 = 0o077;

/// Gives a new `file` the owner, the group, the mode and the ACL of the `old` one at `target`, as far
/// as this process may. If there is none, the new one stays private.
pub fn inherit(file: &File, target: &Path, old: Option<Metadata>) -> io::Result<()> {
    let Some(old) = old else {
        // The umask may have taken the owner's bits. Some file systems have one mode for all files.
        _ = set_mode(file, PRIVATE_MODE);
        return Ok(());
    };
    // The group comes first, since the mode depends on whether it was kept.
    _ = fchown(file, None, Some(old.gid()));
    grant(file, target, &old)?;
    // The owner comes last, since only the owner may change the mode without `CAP_FOWNER`. With the
    // old owner the file may get more of the old mode.
    let new = file.metadata()?;
    if new.uid() != old.uid() && fchown(file, Some(old.uid()), None).is_ok() {
        _ = grant(file, target, &old);
    }
    Ok(())
}

/// Gives `file` as much of the old access as is safe under the owner and the group that it has now.
fn grant(file: &File, target: &Path, old: &Metadata) -> io::Result<()> {
    let new = file.metadata()?;
    let mut mode = safe_mode(old, &new);
    // A mode that admits only the owner also shuts out everybody whom an ACL names.
    if mode & GROUP_AND_OTHER_BITS != 0 {
        // An ACL brings the old mode along, and its entries mean something else under another group.
        let may_keep_acl = new.gid() == old.gid() && mode & 0o777 == old.mode() & 0o777;
        // Applying an empty ACL removes the one that the file has inherited from its folder.
        let has_old_acl = Acl::of(target)
            .is_ok_and(|acl| (acl.is_empty() || may_keep_acl) && acl.apply_to(file).is_ok());
        if !has_old_acl {
            mode &= OWNER_BITS;
        }
    }
    set_mode(file, mode)
}

/// The old mode, less what a user would gain by falling into another of its three classes.
fn safe_mode(old: &Metadata, new: &Metadata) -> u32 {
    if new.uid() == old.uid() && new.gid() == old.gid() {
        return old.mode() & 0o7777;
    }
    let owner = old.mode() >> 6 & 0o7;
    let mut group = old.mode() >> 3 & 0o7;
    let mut others = old.mode() & 0o7;
    if new.gid() != old.gid() {
        group &= others;
        others = group;
    }
    if new.uid() != old.uid() {
        group &= owner;
        others &= owner;
    }
    owner << 6 | group << 3 | others
}

fn set_mode(file: &File, mode: u32) -> io::Result<()> {
    // A file system with one mode for all files refuses any change.
    if file.metadata()?.mode() & 0o7777 == mode {
        return Ok(());
    }
    file.set_permissions(Permissions::from_mode(mode))
}
