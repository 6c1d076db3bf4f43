package block

import (
	"encoding/base64"
	"strings"

	"github.com/tooluse/tooluse/internal/media"
	"github.com/tooluse/tooluse/internal/rawjson"
)

// Image returns an image block that the API accepts, or a note in its place.
func Image(data []byte) rawjson.Value {
	data, mediaType, err := media.Fit(data, media.Single)
	if err != nil {
		return Omitted("image", err.Error())
	}
	return encloseBase64(`{"type":"image","source":{"type":"base64","media_type":"`+mediaType+`","data":"`, data, `"}}`)
}

// FitImage returns an image block with the right media type and within limits,
// or a note in its place. An image given by URL or file id is left alone.
func FitImage(b rawjson.Value, limits media.Limits) rawjson.Value {
	source := rawjson.Get(b, "source")
	switch rawjson.String(source, "type") {
	case "":
		return Omitted("image", "it has no source")
	case "base64":
	default:
		return b
	}
	data, standard, err := sourceData(source)
	if err != nil {
		return Omitted("image", "the data is not base64")
	}
	fitted, mediaType, err := media.Fit(data, limits)
	switch {
	case err != nil:
		return Omitted("image", err.Error())
	case standard && len(fitted) == len(data) && &fitted[0] == &data[0] && mediaType == rawjson.String(source, "media_type"):
		return b
	}
	return rawjson.Set(b, "source", encloseBase64(`{"type":"base64","media_type":"`+mediaType+`","data":"`, fitted, `"}`))
}

// MeasureImage returns an image block's longer side and its size as base64.
// Both are 0 for an image given by URL or file id.
func MeasureImage(b rawjson.Value) media.Limits {
	data := rawjson.String(rawjson.From(b, "source"), "data")
	info, _ := media.Header(base64.NewDecoder(base64.StdEncoding, strings.NewReader(data)))
	return media.Limits{Side: info.Side(), Bytes: len(data)}
}
