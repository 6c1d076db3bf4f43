package block

import (
	"encoding/base64"
	"errors"
	"fmt"
	"strings"

	"github.com/tooluse/tooluse/internal/charset"
	"github.com/tooluse/tooluse/internal/media"
	"github.com/tooluse/tooluse/internal/rawjson"
)

const (
	pdfSource  = `{"type":"base64","media_type":"application/pdf","data":"`
	textSource = `{"type":"text","media_type":"text/plain","data":"`
)

// Document returns a document block for a PDF or a text file, or a note in its place.
func Document(title string, data []byte) rawjson.Value {
	before := `{"type":"document",`
	if !Blank(title) {
		before += `"title":` + string(rawjson.Quote(title)) + ","
	}
	if pdf, ok := media.PDF(data); ok {
		return encloseBase64(before+`"source":`+pdfSource, pdf, `"}}`)
	}
	text, caveat, err := readText(data)
	if err != nil {
		return Omitted("document", err.Error())
	}
	if caveat != "" {
		before += `"context":` + string(rawjson.Quote(caveat)) + ","
	}
	return rawjson.Enclose(before+`"source":`+textSource, text, `"}}`)
}

// readText decodes a file. The caveat tells the model of a guess at its encoding.
func readText(data []byte) (text, caveat string, err error) {
	text, encoding, err := charset.Read(data)
	if err != nil {
		if kind := media.Kind(data); kind != "" {
			return "", "", errors.New("the data is neither a PDF nor text; it is " + kind)
		}
		return "", "", fmt.Errorf("the data is neither a PDF nor UTF-8 text: %w", err)
	}
	if err := encoding.CheckGuess(data); err != nil {
		return "", "", fmt.Errorf("the file is %w", err)
	}
	if encoding.Guessed() {
		caveat = fmt.Sprintf("The file is %s. If it looks garbled, it is in another code page, and must be saved as UTF-8.", encoding)
	}
	return strings.TrimLeft(text, "\uFEFF"), caveat, nil
}

// encodedDocumentForUser mends a document whose source is base64. The API takes
// only a PDF in that form, so a text file becomes a text source.
func encodedDocumentForUser(b, source rawjson.Value) rawjson.Value {
	data, standard, err := sourceData(source)
	pdf, isPDF := media.PDF(data)
	mediaType := rawjson.String(source, "media_type")
	switch {
	case err == nil && isPDF && standard && len(pdf) == len(data):
		return rawjson.Set(b, "source", rawjson.Set(source, "media_type", `"application/pdf"`))
	case err == nil && isPDF:
		return rawjson.Set(b, "source", encloseBase64(pdfSource, pdf, `"}`))
	case err != nil || mediaType == "" || mediaType == "application/pdf":
		return Omitted("document", "the data is not a PDF")
	}
	text, caveat, err := readText(data)
	if err != nil {
		return Omitted("document", err.Error())
	}
	if caveat != "" {
		b = rawjson.Set(b, "context", rawjson.Quote(strings.TrimSpace(rawjson.String(b, "context")+" "+caveat)))
	}
	return documentForUser(rawjson.Set(b, "source", rawjson.Enclose(textSource, text, `"}`)))
}

// toStandard undoes the URL alphabet, padding, and white space in base64.
var toStandard = strings.NewReplacer("-", "+", "_", "/", "=", "", " ", "", "\t", "")

// sourceData decodes the data of a base64 source, which people also give in lines,
// unpadded, in the URL alphabet or as a data URL. standard reports whether it is
// in the one form that the API takes.
func sourceData(source rawjson.Value) (data []byte, standard bool, err error) {
	encoded := rawjson.String(source, "data")
	if data, err = base64.StdEncoding.DecodeString(encoded); err == nil {
		return data, len(encoded) == base64.StdEncoding.EncodedLen(len(data)), nil
	}
	if strings.HasPrefix(encoded, "data:") {
		if _, rest, ok := strings.Cut(encoded, ";base64,"); ok {
			encoded = rest
		}
	}
	data, err = base64.RawStdEncoding.DecodeString(toStandard.Replace(encoded))
	return data, false, err
}

// Linked returns an image or a document whose source is a "url" or a "file".
func Linked(typ, title, source, address string) rawjson.Value {
	key := "url"
	if source == "file" {
		key = "file_id"
	}
	if address = strings.TrimSpace(address); address == "" {
		return Omitted(typ, "its "+key+" is empty")
	}
	b := `{"type":` + rawjson.Quote(typ) + `,"source":{"type":` + rawjson.Quote(source) + `,` + rawjson.Quote(key) + `:` + rawjson.Quote(address) + `}}`
	if !Blank(title) {
		b = rawjson.Set(b, "title", rawjson.Quote(title))
	}
	return b
}
