"""Denoisers that filter the details of the layer's pyramid, averaged over shifts of its grid."""
