"""A timing-driven placer, between nextpnr's packer and its router.

nextpnr's own placers leave designs of this size too slow, and take longer to do it.
"""
