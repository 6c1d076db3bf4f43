package chat

import (
	"cmp"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/tooluse/tooluse"
)

// inputOf returns the blocks of a user's message, and if it has files, each block's file name.
func inputOf(parts []sentPart, cite bool) (input []tooluse.Block, names []string, err error) {
	for _, p := range parts {
		switch {
		case p.Type == "text" && strings.TrimSpace(p.Text) != "":
			input = append(input, tooluse.Text(p.Text))
		case p.Type == "file":
			p.Filename = fmt.Sprintf("%.200s", p.Filename)
			file, err := blockOfFile(p)
			if err != nil {
				return nil, nil, err
			}
			if cite {
				file = tooluse.Cited(file)
			}
			names = append(append(names, make([]string, len(input)-len(names))...), p.Filename)
			input = append(input, file)
		}
	}
	if len(input) == 0 || new(tooluse.Conversation).Add(input...) != nil {
		return nil, nil, badRequest("The message is empty.")
	}
	return input, names, nil
}

// blockOfFile never fetches a URL: that is left to the API.
func blockOfFile(p sentPart) (b tooluse.Block, err error) {
	isImage := strings.HasPrefix(p.MediaType, "image/") && p.MediaType != "image/svg+xml"
	switch data, inline := decodeDataURL(p.URL); {
	case inline && isImage:
		b = tooluse.Image(data)
	case inline:
		// A browser takes the media type from the file's name, so an image may come without one.
		if b = tooluse.Document(p.Filename, data); b.Type() == tooluse.BlockText && strings.HasPrefix(http.DetectContentType(data), "image/") {
			b = tooluse.Image(data)
		}
	case isWebURL(p.URL) && isImage:
		b = tooluse.ImageURL(p.URL)
	case isWebURL(p.URL) && p.MediaType == "application/pdf":
		b = tooluse.DocumentURL(p.Filename, p.URL)
	default:
		return b, badRequest(fmt.Sprintf("The file %q must be a data URL, or the web address of an image or a PDF.", p.Filename))
	}
	if b.Type() == tooluse.BlockText { // the note that stands for a file that the model cannot take
		return b, &refusal{http.StatusUnsupportedMediaType, fmt.Sprintf("The file %q cannot be read. %s", p.Filename, b.Text())}
	}
	return b, nil
}

func decodeDataURL(address string) (data []byte, ok bool) {
	header, payload, ok := strings.Cut(address, ",")
	if !ok || !strings.HasPrefix(header, "data:") {
		return nil, false
	}
	text, err := url.PathUnescape(payload)
	if err != nil || !strings.HasSuffix(header, ";base64") {
		return []byte(text), err == nil
	}
	data, err = base64.RawStdEncoding.DecodeString(strings.TrimRight(text, "="))
	return data, err == nil
}

func isWebURL(address string) bool {
	u, err := url.Parse(address)
	return err == nil && (u.Scheme == "https" || u.Scheme == "http") && u.Host != ""
}

// filePart returns the part for an image or a document, or nil if the block is none that a
// browser can open.
func filePart(b tooluse.Block, name string) *part {
	if b.Type() != tooluse.BlockImage && b.Type() != tooluse.BlockDocument {
		return nil
	}
	var file struct {
		Title  string
		Source struct {
			Type, Data, URL string
			MediaType       string `json:"media_type"`
		}
	}
	_ = json.Unmarshal([]byte(b.String()), &file)
	source := file.Source
	p := &part{Type: "file", MediaType: source.MediaType, Filename: cmp.Or(name, file.Title)}
	switch {
	case source.Type == "base64":
		p.URL = "data:" + p.MediaType + ";base64," + source.Data
	case source.Type == "text":
		p.MediaType, p.URL = "text/plain", "data:text/plain;charset=utf-8;base64,"+base64.StdEncoding.EncodeToString([]byte(source.Data))
	case isWebURL(source.URL) && b.Type() == tooluse.BlockImage:
		p.MediaType, p.URL = "image/*", source.URL
	case isWebURL(source.URL):
		p.MediaType, p.URL = "application/pdf", source.URL
	default:
		return nil
	}
	return p
}
