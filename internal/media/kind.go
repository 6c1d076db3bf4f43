package media

// signatures are of the files that people most often take for a document or an
// image that the API reads.
var signatures = []struct {
	offset      int
	magic, kind string
}{
	{0, pngMagic, "a PNG image"},
	{0, "\xff\xd8\xff", "a JPEG image"},
	{0, "GIF8", "a GIF image"},
	{8, "WEBP", "a WebP image"},
	{4, "ftypavif", "an AVIF image"},
	{4, "ftyphei", "a HEIC image"},
	{4, "ftypmif1", "a HEIF image"},
	{4, "ftyp", "an MP4 or QuickTime file"},
	{0, "II*\x00", "a TIFF image"},
	{0, "MM\x00*", "a TIFF image"},
	{0, "<svg", "an SVG drawing"},
	{0, "%PDF-", "a PDF"},
	{0, "PK\x03\x04", "a ZIP archive, as .docx, .xlsx and .odt files are too"},
	{0, "\xd0\xcf\x11\xe0", "an Office file of the older kind, such as .doc or .xls"},
	{0, "\x1f\x8b", "compressed with gzip"},
	{257, "ustar", "a tar archive"},
	{0, "SQLite format 3\x00", "an SQLite database"},
}

// Kind names the format of a file in words that can follow "it is", or returns "".
func Kind(data []byte) string {
	has := func(offset int, magic string) bool {
		return len(data) >= offset+len(magic) && string(data[offset:offset+len(magic)]) == magic
	}
	for _, s := range signatures {
		if has(s.offset, s.magic) {
			return s.kind
		}
	}
	if has(0, "BM") && has(6, "\x00\x00\x00\x00") {
		return "a BMP image"
	}
	return ""
}
