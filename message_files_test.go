package tooluse_test

import (
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"hash/crc32"
	"image"
	"image/color"
	"image/draw"
	"image/jpeg"
	"image/png"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
)

// inUnicode returns text in each of Unicode's encodings, with a byte-order mark and without.
func inUnicode(t *testing.T, text string) map[string][]byte {
	files := map[string][]byte{}
	for _, text := range []string{text, "\uFEFF" + text} {
		files[fmt.Sprintf("UTF-8 %.1q", text)] = []byte(text)
		for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
			for _, units := range []any{utf16.Encode([]rune(text)), []rune(text)} {
				file, err := binary.Append(nil, order, units)
				require.NoError(t, err)
				files[fmt.Sprintf("%T %v %.1q", units, order, text)] = file
			}
		}
	}
	return files
}

func TestDocumentReadsEveryUnicodeEncoding(t *testing.T) {
	for _, text := range []string{
		"name;größe\r\nZoë;5 €\r\n",
		"Привет, мир! Это проверка.\n",
		"名前,一覧\n山田,東京\u3000都\n鈴木,大阪\n",
		strings.Repeat("a😀", 3000),
	} {
		for name, file := range inUnicode(t, text) {
			assert.Equal(t, tooluse.Document("t", []byte(text)), tooluse.Document("t", file), name)
			assert.Equal(t, text, tooluse.Document("t", file).Text(), name)
		}
	}
}

func TestDocumentReadsAWesternCodePageAndSaysSo(t *testing.T) {
	for file, want := range map[string]string{
		"item;price\r\nCaf\xe9 \x93cr\xe8me\x94;3 \x80\r\n": "item;price\r\nCafé “crème”;3 €\r\n",
		"Gr\xf6\xdfe, informa\xe7\xe3o":                     "Größe, informação",
		"größe, für \xe9":                                   "größe, für é",
		"<?xml encoding='ISO-8859-1'?><a>\xe9</a>":          "<?xml encoding='ISO-8859-1'?><a>é</a>",
	} {
		got := tooluse.Document("", []byte(file))
		assert.Equal(t, want, got.Text())
		assert.Regexp(t, `"context":"The file is .*(Windows-1252|Latin-1)`, got.String())
	}
}

func TestDocumentNamesWhatItCannotRead(t *testing.T) {
	noise := make([]byte, 300)
	_, _ = rand.NewChaCha8([32]byte{1}).Read(noise)
	for file, want := range map[string]string{
		"id;name\n1;\xcf\xf0\xe8\xe2\xe5\xf2\n":       "other than Windows-1252.*line 2 has the byte 0xcf; save it as UTF-8",
		"id,\x93\xfa\x96\xd8\x8c\xea\n":               "other than Windows-1252",
		"<?xml encoding='ISO-8859-2'?><a>\xb3</a>":    "ISO-8859-2",
		"PK\x03\x04\x00\x00" + smallPDF:               "ZIP archive",
		"\x83e\x83X\x83g":                             "other than Windows-1252", // Shift JIS
		"Gr\x9a\xa7e f\x9fr caf\x8e":                  "other than Windows-1252", // Mac Roman
		"name\nZo\x00e\n":                             "NUL bytes",
		"\x1f\x8b\x08\x00":                            "gzip",
		string(pngOf(t, 2, 2)):                        "a PNG image",
		"\x01\x00\x02\x00\x03\x00\x04\x00":            "neither a PDF nor",
		"src/main.go\x00src/util.go\x00":              "neither a PDF nor",
		strings.ReplaceAll(string(noise), "\x00", ""): "neither a PDF nor",
	} {
		got := tooluse.Document("", []byte(file))
		assert.Equal(t, "text", got.Type(), "%q", file)
		assert.Regexp(t, want, got.Text())
	}
	assert.Contains(t, tooluse.Image([]byte("\x00\x00\x00\x18ftypheic")).Text(), "it is a HEIC image")
}

func TestMessageJSONIsReadInUnicodeAndRefusedInACodePage(t *testing.T) {
	for name, file := range inUnicode(t, `{"role":"user","content":"Café 😀"}`) {
		var m tooluse.Message
		require.NoError(t, m.UnmarshalJSON(file), name)
		assert.Equal(t, "Café 😀", m.Text())
	}
	err := json.Unmarshal([]byte("[{\"role\":\"user\",\n\"content\":\"Caf\xe9\"}]"), new([]tooluse.Message))
	require.EqualError(t, err, "tooluse: the message is not UTF-8: line 2 has the byte 0xe9; save it as UTF-8")
	err = json.Unmarshal([]byte("{\"type\":\"text\",\"text\":\"ü \x93\"}"), new(tooluse.Block))
	require.ErrorContains(t, err, "the block is not UTF-8: line 1 has the byte 0x93")
}

const smallPDF = "%PDF-1.4\n1 0 obj\n<< /Type /Catalog >>\nendobj\ntrailer\n<< /Root 1 0 R >>\n%%EOF\n"

func TestAPDFIsFoundBehindWhatWasLeftBeforeIt(t *testing.T) {
	compressed := "%PDF-1.7\r%\xe2\xe3\xcf\xd3\r\n7 0 obj\rstream\r\x00\x01\x02"
	for _, c := range []struct{ before, pdf string }{
		{"Content-Type: application/pdf\r\nContent-Length: 80\r\n\r\n", smallPDF},
		{"--part\nContent-Type: application/pdf\n\n", smallPDF + "--part--\n"},
		{"<b>Warning</b>: headers already sent<br>", smallPDF},
		{strings.Repeat("\x00", 128), compressed},
		{"", smallPDF},
	} {
		got := parse[imageBlock](t, tooluse.Document("", []byte(c.before+c.pdf)).String()).Source
		assert.Equal(t, "application/pdf", got.MediaType)
		assert.Equal(t, c.pdf, string(got.Data))
	}
}

func TestTextThatMentionsAPDFStaysText(t *testing.T) {
	for _, text := range []string{
		"Every PDF starts with %PDF-1.7 and ends with %%EOF",
		"%PDF- is how such a file starts.",
		"%PDF-1.4 is the header of these files.",
		"Headers:\n%PDF-1.4\n%PDF-1.7\n",
		"A small one:\n```\n" + smallPDF + "```\n",
	} {
		assert.Equal(t, text, tooluse.Document("", []byte(text)).Text())
	}
}

func TestBase64SourcesAreMendedAsPeopleWriteThem(t *testing.T) {
	sent := func(typ, mediaType, data string) tooluse.Block {
		source, _ := json.Marshal(map[string]string{"type": "base64", "media_type": mediaType, "data": data})
		b := parse[tooluse.Block](t, fmt.Sprintf(`{"type":%q,"source":%s}`, typ, source))
		result, err := registryOf(t, returning("t", b)).Execute(t.Context(), tooluse.Call{ID: "a", Name: "t"})
		require.NoError(t, err)
		return result.Content[0]
	}
	encode := func(s string) string { return base64.StdEncoding.EncodeToString([]byte(s)) }
	picture := pngOf(t, 5, 5)
	standard := encode(string(picture))
	for _, data := range []string{
		standard[:40] + "\r\n" + standard[40:] + "\n",
		"data:image/png;base64," + standard,
		base64.RawURLEncoding.EncodeToString(picture),
	} {
		assert.Contains(t, sent("image", "image/png", data).String(), `"`+standard+`"`)
	}
	assert.Contains(t, sent("document", "application/pdf", encode("X-A: b\n\n"+smallPDF)).String(), `"`+encode(smallPDF)+`"`)
	csv := sent("document", "text/csv", encode("a;\xe9\n"))
	assert.Equal(t, "a;é\n", csv.Text())
	assert.Contains(t, csv.String(), "Latin-1")
}

// exifOf returns EXIF data with a maker's name and then an orientation.
func exifOf(order binary.AppendByteOrder, orientation uint16) []byte {
	exif := []byte("MM")
	if order == binary.LittleEndian {
		exif = []byte("II")
	}
	exif = order.AppendUint16(order.AppendUint32(order.AppendUint16(exif, 42), 8), 2)
	for _, entry := range [][3]uint16{{0x010f, 2, 0}, {0x0112, 3, orientation}} {
		exif = order.AppendUint32(order.AppendUint16(order.AppendUint16(exif, entry[0]), entry[1]), 1)
		exif = append(order.AppendUint16(exif, entry[2]), 0, 0)
	}
	return append(exif, 0, 0, 0, 0)
}

func TestAScaledImageIsUpright(t *testing.T) {
	stored := image.NewGray(image.Rect(0, 0, 8160, 80)) // white at its top left
	draw.Draw(stored, image.Rect(0, 0, 4080, 40), image.White, image.Point{}, draw.Src)
	var asJPEG, asPNG bytes.Buffer
	require.NoError(t, jpeg.Encode(&asJPEG, stored, nil))
	require.NoError(t, png.Encode(&asPNG, stored))
	withEXIF := func(exif []byte) [][]byte {
		segment := append(binary.BigEndian.AppendUint16([]byte{0xff, 0xe1}, uint16(len(exif)+8)), "Exif\x00\x00"+string(exif)...)
		chunk := append(binary.BigEndian.AppendUint32(nil, uint32(len(exif))), "eXIf"+string(exif)...)
		chunk = binary.BigEndian.AppendUint32(chunk, crc32.ChecksumIEEE(chunk[4:]))
		return [][]byte{
			slices.Concat(asJPEG.Bytes()[:2], segment, asJPEG.Bytes()[2:]),
			slices.Concat(asPNG.Bytes()[:33], chunk, asPNG.Bytes()[33:]),
		}
	}
	check := func(exif []byte, want string) {
		for _, file := range withEXIF(exif) {
			shown, _, err := image.Decode(bytes.NewReader(parse[imageBlock](t, tooluse.Image(file).String()).Source.Data))
			require.NoError(t, err)
			size := shown.Bounds().Size()
			got := map[bool]string{true: "wide", false: "tall"}[size.X > size.Y]
			for i, corner := range []string{" top left", " top right", " bottom left", " bottom right"} {
				if color.GrayModel.Convert(shown.At(size.X*(1+i%2*2)/4, size.Y*(1+i/2*2)/4)).(color.Gray).Y > 128 {
					got += corner
				}
			}
			assert.Equal(t, want, got, "%x", exif)
		}
	}
	for orientation, want := range []string{
		"wide top left", "wide top left", "wide top right", "wide bottom right", "wide bottom left",
		"tall top left", "tall top right", "tall bottom right", "tall bottom left", "wide top left",
	} {
		check(exifOf(binary.BigEndian, uint16(orientation)), want)
	}
	check(exifOf(binary.LittleEndian, 6), "tall top right")
	check(exifOf(binary.LittleEndian, 6)[:25], "wide top left")
	check([]byte("II*\x00\xff\xff\xff\xff"), "wide top left")
}
