// Package store keeps conversations for [tooluse.Config.Store]: [Memory] for the
// life of the process, and [Dir] in files that survive a crash. Both are also a
// [tooluse.Lister] and a [tooluse.TailLoader]. Package storetest checks a store of your own.
//
// A type that embeds one of them and changes the records in Append and Load, to encrypt
// them for example, must have its own LoadFrom too. Or it can embed a [tooluse.Store].
//
// # File format
//
// A conversation is one file, named by the SHA-256 of its id in lower-case hex,
// with the extension ".log". The folder "locks" holds up to 256 empty files, which
// need no backup and must not be removed while a process uses the store.
//
// Numbers are unsigned and big-endian, and checksums are CRC-32C. A file begins
// with a header, whose layout is the same in every version:
//
//	bytes  field
//	12     "tooluse.log\n"
//	4      version, 1
//	8      tag: random, and the same throughout the file
//	4      checksum of the 24 bytes above
//
// Each record follows in a frame: a mark, the record's bytes, and the same mark
// again, which lets an append find the last record from the end of the file.
//
//	bytes  field
//	8      tag
//	8      index of the record, from 0
//	8      offset of the frame in the file
//	8      length of the record
//	4      checksum of the record
//	4      checksum of the 36 bytes above
//
// # Ids, labels and times
//
// A list takes a conversation's time from its file, so keep modification times when
// you copy the folder. It takes the id from the member "id" of the first record.
//
// A conversation that has a label, or whose first record does not name it, has a second
// file, with the extension ".about". That has the layout above and two records, the id
// and the label. The label counts only if both files have the same tag. If the second
// file is damaged, the label reads as empty. If neither file tells the id, the
// conversation is missing from lists until its next append or label.
//
// # Crashes and damage
//
// A frame is synced before the next is written, so a crash can tear only the last.
// A last frame that is short or fails a checksum is ignored, and the next append
// overwrites it. Later harm to the end of a file looks the same, and is treated so.
//
// A bad header, or a bad frame that has another after it, is [tooluse.ErrDamaged],
// and those bytes are left as they are. A later version is [tooluse.ErrNewerFormat].
package store
